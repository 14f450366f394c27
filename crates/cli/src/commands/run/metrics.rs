//! The metrics of each node.

use std::{panic::AssertUnwindSafe, sync::Arc};

use erastate_rpc::Config;
use erastate_upstream::Failover;
use prometheus_client::{
    encoding::text,
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

/// A node is labelled with its place in the list too, since two URLs may differ only in their secrets.
type ByNode = Family<[(&'static str, String); 2], Gauge>;

pub(super) fn with_nodes(config: Config, nodes: &Arc<Failover>) -> Config {
    let nodes = AssertUnwindSafe(nodes.clone());
    config.more_metrics(move |page| {
        let (up, current, mut registry) = (ByNode::default(), ByNode::default(), Registry::with_prefix("erastate"));
        for (place, node) in (1..).zip(nodes.nodes()) {
            let labels = [("place", format!("{place}")), ("node", node.endpoint.to_string())];
            up.get_or_create(&labels).set(node.head.is_some().into());
            current.get_or_create(&labels).set(node.is_current.into());
        }
        registry.register("node_up", "1 while the node tells its head", up);
        registry.register("node_followed", "1 for the node that is followed, or was last", current);
        text::encode_registry(page, &registry)
    })
}
