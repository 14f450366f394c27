//! Proxies and a TLS server on loopback. Each passes every connection to one fixed address, whatever it is asked for.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream},
    sync::Arc,
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivatePkcs8KeyDer};

/// How long a relay waits for one side before it turns to the other.
const TURN: Duration = Duration::from_millis(2);

pub(super) struct Relay {
    pub(super) address: SocketAddr,
    handshakes: Arc<Mutex<Vec<String>>>,
}

impl Relay {
    /// Records the head of each `CONNECT` request.
    pub(super) fn http_proxy(target: SocketAddr) -> Self {
        Self::start(move |mut client, record| {
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.extend(take(&mut client, 1)?);
            }
            record(String::from_utf8_lossy(&head).into_owned());
            client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
            client.set_read_timeout(Some(TURN))?;
            pass(client, target)
        })
    }

    /// RFC 1928 and RFC 1929. Records `user:password@host:port`, or `host:port`.
    pub(super) fn socks5_proxy(target: SocketAddr) -> Self {
        Self::start(move |mut client, record| {
            let text = |bytes| String::from_utf8(bytes).unwrap();
            assert_eq!(take(&mut client, 1)?, [5]);
            let has_password = take_counted(&mut client)?.contains(&2);
            client.write_all(&[5, if has_password { 2 } else { 0 }])?;
            let mut credentials = String::new();
            if has_password {
                take(&mut client, 1)?;
                credentials = format!("{}:{}@", text(take_counted(&mut client)?), text(take_counted(&mut client)?));
                client.write_all(&[1, 0])?;
            }
            let host = match take(&mut client, 4)?[..] {
                [5, 1, 0, 1] => Ipv4Addr::from(<[u8; 4]>::try_from(take(&mut client, 4)?).unwrap()).to_string(),
                [5, 1, 0, 3] => text(take_counted(&mut client)?),
                ref other => panic!("{other:?}"),
            };
            let port = u16::from_be_bytes(take(&mut client, 2)?.try_into().unwrap());
            record(format!("{credentials}{host}:{port}"));
            client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
            client.set_read_timeout(Some(TURN))?;
            pass(client, target)
        })
    }

    /// Ends TLS with a certificate for `host`, and also returns the PEM of the new CA that signed it.
    pub(super) fn tls(host: &str, target: SocketAddr) -> (Self, String) {
        let mut ca = CertificateParams::default();
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        ca.distinguished_name.push(DnType::CommonName, format!("private CA for {target}"));
        let (ca, key) =
            (CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap(), KeyPair::generate().unwrap());
        let certificate = CertificateParams::new([host.to_owned()]).unwrap().signed_by(&key, &ca).unwrap();
        #[allow(deprecated, reason = "ring is the provider that the product uses")]
        let config = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(key.serialize_der()).into());
        let config = Arc::new(config.unwrap());
        let relay = Self::start(move |mut client, _| {
            let mut tls = ServerConnection::new(config.clone()).unwrap();
            tls.complete_io(&mut client)?;
            client.set_read_timeout(Some(TURN))?;
            pass(StreamOwned::new(tls, client), target)
        });
        (relay, ca.pem())
    }

    /// What has been recorded since the last call.
    pub(super) fn handshakes(&self) -> Vec<String> {
        std::mem::take(&mut self.handshakes.lock())
    }

    fn start(serve: impl Fn(TcpStream, &dyn Fn(String)) -> io::Result<()> + Clone + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { address: listener.local_addr().unwrap(), handshakes: Arc::default() };
        let handshakes = relay.handshakes.clone();
        thread::spawn(move || {
            for client in listener.incoming() {
                let (serve, handshakes) = (serve.clone(), handshakes.clone());
                thread::spawn(move || serve(client?, &|handshake| handshakes.lock().push(handshake)));
            }
        });
        relay
    }
}

fn take(client: &mut TcpStream, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    client.read_exact(&mut bytes).map(|()| bytes)
}

/// A byte that gives a length, and that many bytes.
fn take_counted(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let length = take(client, 1)?[0];
    take(client, length.into())
}

/// Copies both ways until a side closes. Reads from `client` must time out.
fn pass(mut client: impl Read + Write, target: SocketAddr) -> io::Result<()> {
    let mut server = TcpStream::connect(target)?;
    server.set_read_timeout(Some(TURN))?;
    while copy_some(&mut client, &mut server)? && copy_some(&mut server, &mut client)? {}
    Ok(())
}

/// Whether `from` is still open.
fn copy_some(from: &mut impl Read, to: &mut impl Write) -> io::Result<bool> {
    let mut buffer = [0; 16 << 10];
    match from.read(&mut buffer) {
        Ok(length) => to.write_all(&buffer[..length]).and_then(|()| to.flush()).map(|()| length > 0),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(true),
        Err(error) => Err(error),
    }
}
