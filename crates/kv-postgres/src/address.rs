//! Where a store is, and how to connect to its server.

use std::str::FromStr;
use std::time::Duration;
use std::{env, fmt};

use tokio_postgres::Config;
use tokio_postgres::config::Host;

use crate::settings::{self, Environment, Settings};
use crate::tls::Tls;
use crate::{Error, url};

const DEFAULT_PORT: u16 = 5432;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVES_IDLE: Duration = Duration::from_secs(10);
const KEEPALIVES_INTERVAL: Duration = Duration::from_secs(5);

/// Where a store is: `postgres://user:password@host:port/database?parameter=value`, as libpq reads it.
///
/// It names one server. The schema is chosen with `options=-csearch_path%3DNAME`. libpq's environment variables, such
/// as `PGPASSWORD` and `PGDATABASE`, stand in for what the URL leaves out. A parameter or a variable that cannot be
/// honoured is refused by name. An address is displayed without the password and the parameters.
#[derive(Clone)]
pub struct Address {
    pub(crate) config: Box<Config>,
    pub(crate) tls: Tls,
    /// The server's settings that the environment asks for, with their values.
    pub(crate) session_settings: Vec<(&'static str, String)>,
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        Self::read(url, &|name| env::var_os(name))
    }
}

impl Address {
    fn read(url: &str, environment: Environment<'_>) -> Result<Self, Error> {
        let settings = Settings::gather(&url::parameters(url)?, environment)?;
        if let (Some(file), None) = (settings.get("passfile"), settings.get("password")) {
            return Err(file.refusal("is not supported; give the password in PGPASSWORD"));
        }
        let (tls, mut config) = (Tls::new(&settings)?, settings.driver_config()?);
        config.ssl_mode(tls.negotiation());
        if let Some(password) = settings.get("password") {
            config.password(password.bytes());
        }
        choose_host(&mut config, &settings)?;
        set_timeouts(&mut config, &settings)?;
        if config.get_application_name().is_none() {
            let fallback = settings.get("fallback_application_name");
            config.application_name(fallback.map_or("erastate".into(), |name| name.text()));
        }
        Ok(Self { config: Box::new(config), tls, session_settings: settings::for_session(environment) })
    }
}

/// Two servers are never at the same moment, and a reader must not go back in time between two reads.
fn choose_host(config: &mut Config, settings: &Settings) -> Result<(), Error> {
    let mut parts = ["host", "hostaddr", "port"].into_iter().filter_map(|name| settings.get(name));
    if let Some(list) = parts.find(|part| part.text().contains(',')) {
        return Err(list.refusal("is a list, but a store must be on exactly one host"));
    }
    match (settings.get("host"), config.get_hostaddrs().first().copied()) {
        (Some(host), _) if host.text().starts_with(['/', '@']) => {
            Err(host.refusal("names a Unix socket, and sockets are not supported; name a host, such as localhost"))
        }
        (Some(_), _) => Ok(()),
        (None, Some(address)) => {
            // The driver starts TLS only with a host's name.
            config.host(address.to_string());
            Ok(())
        }
        (None, None) => Err(Error::InvalidUrl("it must name exactly one host, unless PGHOST does".into())),
    }
}

fn set_timeouts(config: &mut Config, settings: &Settings) -> Result<(), Error> {
    if config.get_connect_timeout().is_none() {
        // The driver drops a value of 0 or less, which in libpq means no limit.
        config.connect_timeout(if settings.get("connect_timeout").is_some() { Duration::MAX } else { CONNECT_TIMEOUT });
    }
    if settings.get("keepalives_idle").is_none() {
        config.keepalives_idle(KEEPALIVES_IDLE);
    }
    if settings.get("keepalives_interval").is_none() {
        config.keepalives_interval(KEEPALIVES_INTERVAL);
    }
    if let Some(count) = settings.get("keepalives_count") {
        let count = count.text().parse().map_err(|_| count.refusal("must be a number"))?;
        // 0 means the system's default.
        if count > 0 {
            config.keepalives_retries(count);
        }
    }
    Ok(())
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("postgres://")?;
        if let Some(user) = self.config.get_user() {
            write!(f, "{user}@")?;
        }
        self.config.get_hosts().iter().try_for_each(|host| match host {
            Host::Tcp(host) if host.contains(':') => write!(f, "[{host}]"),
            Host::Tcp(host) => f.write_str(host),
            #[cfg(unix)]
            Host::Unix(_) => Ok(()),
        })?;
        let port = self.config.get_ports().first().unwrap_or(&DEFAULT_PORT);
        write!(f, ":{port}/{}", self.config.get_dbname().unwrap_or_default())
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Address").field(&self.to_string()).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio_postgres::config::{ChannelBinding, SslMode};

    use super::Address;
    use crate::Error;

    fn read(url: &str, variables: &[(&str, &str)]) -> Result<Address, Error> {
        Address::read(url, &|wanted| variables.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.into()))
    }

    #[test]
    fn variables_stand_in_for_what_the_url_leaves_out() {
        let variables = [("PGHOST", "h"), ("PGPORT", "1"), ("PGUSER", "u"), ("PGDATABASE", "d"), ("PGPASSWORD", "p&%")];
        for (url, shown, password) in [
            ("postgres://", "postgres://u@h:1/d", Some(&b"p&%"[..])),
            ("postgres://:@:/?", "postgres://u@h:1/d", Some(b"p&%")),
            ("postgres://me:@db", "postgres://me@db:1/d", Some(b"p&%")),
            ("postgres://me:%ff@db:2/chain", "postgres://me@db:2/chain", Some(b"\xff")),
            ("postgres://me@db:2/chain?port=3&host=b&user=c&dbname=e", "postgres://c@b:3/e", Some(b"p&%")),
            ("postgres://db:2?port=&password=", "postgres://u@db:5432/d", None),
            ("postgres://?host=&hostaddr=::1", "postgres://u@[::1]:1/d", Some(b"p&%")),
        ] {
            let address = read(url, &variables).unwrap();
            assert_eq!((address.to_string().as_str(), address.config.get_password()), (shown, password), "{url}");
        }
    }

    #[test]
    fn a_demand_for_security_is_kept_in_each_of_its_spellings() {
        for (query, variables, mode) in [
            ("ssl=true", &[][..], SslMode::Require),
            ("requiressl=1", &[("PGSSLMODE", "disable")], SslMode::Require),
            ("", &[("PGREQUIRESSL", "1")], SslMode::Require),
            ("", &[("PGREQUIRESSL", "1"), ("PGSSLMODE", "disable")], SslMode::Disable),
        ] {
            assert_eq!(read(&format!("postgres://db?{query}"), variables).unwrap().config.get_ssl_mode(), mode);
        }
        let binding = [("PGCHANNELBINDING", "require")];
        assert_eq!(read("postgres://db", &binding).unwrap().config.get_channel_binding(), ChannelBinding::Require);
        assert!(read("postgres://db?channel_binding=", &binding).is_err());
        assert!(read("postgres://db?sslmode=", &[("PGSSLMODE", "require")]).is_err());
    }

    #[test]
    fn our_defaults_give_way_to_what_is_asked_for() {
        let url = "postgres://db?keepalives_idle=7200&keepalives_count=3&fallback_application_name=mine";
        let config = read(url, &[("PGCONNECT_TIMEOUT", "0")]).unwrap().config;
        assert_eq!(config.get_keepalives_idle(), Duration::from_secs(7200));
        assert_eq!((config.get_keepalives_retries(), config.get_application_name()), (Some(3), Some("mine")));
        assert_eq!(config.get_connect_timeout(), Some(&Duration::MAX));
    }

    #[test]
    fn what_cannot_be_honoured_is_refused_by_name() {
        for (parameter, variable, value) in [
            ("service", "PGSERVICE", "secret"),
            ("passfile", "PGPASSFILE", "secret"),
            ("require_auth", "PGREQUIREAUTH", "md5"),
            ("sslcert", "PGSSLCERT", "secret"),
            ("sslkey", "PGSSLKEY", "secret"),
            ("sslcrl", "PGSSLCRL", "secret"),
            ("sslcrldir", "PGSSLCRLDIR", "secret"),
            ("sslcertmode", "PGSSLCERTMODE", "require"),
            ("sslcompression", "PGSSLCOMPRESSION", "1"),
            ("sslmode", "PGSSLMODE", "allow"),
            ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", "TLSv1.1"),
            ("gssencmode", "PGGSSENCMODE", "require"),
            ("client_encoding", "PGCLIENTENCODING", "LATIN1"),
            ("min_protocol_version", "PGMINPROTOCOLVERSION", "3.2"),
            ("target_session_attrs", "PGTARGETSESSIONATTRS", "standby"),
            ("port", "PGPORT", "1,2"),
            ("hostaddr", "PGHOSTADDR", "secret"),
        ] {
            let in_url = read(&format!("postgres://db?{parameter}={value}"), &[]).unwrap_err().to_string();
            let in_variable = read("postgres://db", &[(variable, value)]).unwrap_err().to_string();
            assert!(in_url.contains(&format!("`{parameter}`")) && !in_url.contains("secret"), "{in_url}");
            assert!(in_variable.contains(variable) && !in_variable.contains("secret"), "{in_variable}");
        }
    }

    #[test]
    fn what_libpq_would_not_use_is_no_obstacle() {
        let variables = [("PGPASSFILE", "file"), ("PGSSLCERT", "file"), ("PGSERVICE", ""), ("PGHOST", "/run/db")];
        read("postgres://me:secret@db?sslmode=disable&gssencmode=disable&client_encoding=utf8", &variables).unwrap();
    }

    #[test]
    fn a_password_is_read_and_never_shown() {
        for (url, shown) in [
            ("postgres://me:s%40cret@db/chain", "postgres://me@db:5432/chain"),
            ("postgresql://me@[::1]:7/chain?sslmode=require&password=s%40cret", "postgres://me@[::1]:7/chain"),
            ("postgres:///chain?host=db&password=s%40cret&", "postgres://db:5432/chain"),
        ] {
            let address = read(url, &[]).unwrap();
            assert_eq!(address.config.get_password(), Some(&b"s@cret"[..]));
            assert_eq!(address.to_string(), shown);
            assert!(!format!("{address:?}").contains("cret"));
        }
    }

    #[test]
    fn a_malformed_url_is_refused_and_not_quoted() {
        for (url, words) in [
            ("postgress://me:secret@db", "must start"),
            ("host=db password=secret", "must start"),
            ("postgres://me:a@secret@db", "%40"),
            ("postgres://me:1/secret@db", "%2F"),
            ("postgres://me:1?secret@db", "%3F"),
            ("postgres://db?password=a@secret", "%40"),
            ("postgres://me:secret/chain", "`port`"),
            ("postgres://db?password=a&secret=b", "%26"),
            ("postgres://db?password=a&secret", "%26"),
            ("postgres://db/chain&password=secret", "must follow"),
            ("postgres://db?user=me;password=secret", "must follow"),
            ("postgres://db/chain&pass=secret", "must follow"),
            ("postgres://db/chain password = secret", "must follow"),
            ("postgres://db?sslmode=secret", "sslmode"),
            ("postgres://db?ssl%6dode=secret", "`sslmode` must be"),
            ("postgres://db?sslpassword=secret", "`sslpassword`"),
            ("postgres://me:secret@db?sslmod=require", "\"sslmod\" is unknown"),
            ("postgres://me:secret@/chain?host=/run/db", "sockets"),
            ("postgres://me:secret@one,two/chain", "one host"),
            ("postgres://me:secret@/chain", "one host"),
        ] {
            let error = read(url, &[]).unwrap_err();
            assert!(error.to_string().contains(words), "{url}: {error}");
            assert!(!format!("{error} {error:?}").contains("secret"), "{url}: {error}");
        }
    }
}
