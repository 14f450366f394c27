//! `sslmode`, `sslrootcert` and the other settings of TLS, as libpq means them.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::version::{TLS12, TLS13};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme, SupportedProtocolVersion,
};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::Error;
use crate::settings::Settings;

/// In ascending order of what is demanded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Mode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Mode {
    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "disable" => Self::Disable,
            "prefer" => Self::Prefer,
            "require" => Self::Require,
            "verify-ca" => Self::VerifyCa,
            "verify-full" => Self::VerifyFull,
            _ => return None,
        })
    }
}

#[derive(Clone)]
pub(crate) struct Tls {
    mode: Mode,
    roots: Option<PathBuf>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_server_name: bool,
    /// The handshake starts at once, with no request for it in PostgreSQL's own protocol.
    is_direct: bool,
}

impl Tls {
    pub(crate) fn new(settings: &Settings) -> Result<Self, Error> {
        let mode = settings.get("sslmode").map_or(Ok(Mode::Prefer), |mode| {
            Mode::named(&mode.text())
                .ok_or_else(|| mode.refusal("must be disable, prefer, require, verify-ca or verify-full"))
        })?;
        let mut versions = vec![&TLS13, &TLS12];
        if settings.is("ssl_min_protocol_version", "TLSv1.3") {
            versions.retain(|version| **version != TLS12);
        }
        if settings.is("ssl_max_protocol_version", "TLSv1.2") {
            versions.retain(|version| **version != TLS13);
        }
        if let Some(lowest) = settings.get("ssl_min_protocol_version").filter(|_| versions.is_empty()) {
            return Err(lowest.refusal("is above the highest version of TLS that is allowed"));
        }
        Ok(Self {
            mode,
            roots: settings.get("sslrootcert").map(|path| path.text().into_owned().into()),
            versions,
            sends_server_name: !settings.is("sslsni", "0"),
            is_direct: settings.is("sslnegotiation", "direct"),
        })
    }

    pub(crate) fn negotiation(&self) -> SslMode {
        match self.mode {
            Mode::Disable => SslMode::Disable,
            Mode::Prefer => SslMode::Prefer,
            _ => SslMode::Require,
        }
    }

    /// The roots that the server's certificate must lead to. Where there are any, every mode checks them.
    pub(crate) fn read_roots(&self) -> Result<Option<Roots>, Error> {
        let usual = env::home_dir().unwrap_or_default().join(".postgresql/root.crt");
        let path = self.roots.clone().or_else(|| (self.mode >= Mode::VerifyCa || usual.exists()).then_some(usual));
        let read = |path: PathBuf| {
            Roots::read(&path).map_err(|cause| Error::RootCertificates { path, cause: cause.to_string() })
        };
        path.filter(|_| self.mode != Mode::Disable).map(read).transpose()
    }

    pub(crate) fn connector(&self, roots: Option<Roots>) -> Result<MakeRustlsConnect, rustls::Error> {
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but its successor takes minutes to build")]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let verifier = Verifier { mode: self.mode, roots, algorithms: crypto.signature_verification_algorithms };
        let config = ClientConfig::builder_with_provider(crypto).with_protocol_versions(&self.versions)?;
        let config = config.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = config.with_no_client_auth();
        config.enable_sni = self.sends_server_name;
        if self.is_direct {
            // Without this, the server refuses a direct handshake.
            config.alpn_protocols = vec![b"postgresql".into()];
        }
        Ok(MakeRustlsConnect::new(config))
    }
}

#[derive(Debug)]
pub(crate) struct Roots {
    certificates: Vec<CertificateDer<'static>>,
    anchors: RootCertStore,
}

impl Roots {
    fn read(path: &Path) -> Result<Self, Box<dyn std::error::Error>> {
        let certificates = CertificateDer::pem_file_iter(path)?.collect::<Result<Vec<_>, _>>()?;
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(certificates.iter().cloned());
        if anchors.is_empty() { Err("it has no certificate".into()) } else { Ok(Self { certificates, anchors }) }
    }
}

/// rustls's own checks, as many of them as the mode asks for.
#[derive(Debug)]
struct Verifier {
    mode: Mode,
    roots: Option<Roots>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(certificate)?;
        match verify_server_cert_signed_by_trust_anchor(&parsed, &roots.anchors, chain, now, self.algorithms.all) {
            // OpenSSL marks a self-signed certificate as an authority's. rustls objects, after it has checked the dates.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if roots.certificates.iter().any(|root| root[..] == certificate[..]) => {}
            outcome => outcome?,
        }
        if self.mode == Mode::VerifyFull {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
