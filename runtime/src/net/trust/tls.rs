//! TLS 1.3 in which each side accepts only certificates that it holds a copy of.

use std::io;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::{
    AlertDescription, CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName,
    OtherError, ServerConfig, SignatureScheme,
};
use sdmm_schemes::problem::Terms;

use super::identity::{Certificate, Identity};
use super::users::Users;
use crate::FaultyWorker;

/// In every certificate, so that standard tools can check it. We go by the pin.
pub(in crate::net) const SERVER_NAME: &str = "sdmm";

/// It has a post-quantum key exchange. It is never made the process's default.
pub(in crate::net) fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refusal(String);

/// `pins[expected]` is the one worker wanted.
#[derive(Debug)]
struct Pinned {
    pins: Arc<[Certificate]>,
    expected: usize,
    provider: Arc<CryptoProvider>,
}

#[derive(Debug)]
struct Listed {
    users: Arc<Users>,
    provider: Arc<CryptoProvider>,
}

macro_rules! checks_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls12_signature(
                message,
                certificate,
                signed,
                &self.provider.signature_verification_algorithms,
            )
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls13_signature(
                message,
                certificate,
                signed,
                &self.provider.signature_verification_algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.provider.signature_verification_algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let refusal = match self.pins.iter().position(|pin| pin.der == *presented) {
            Some(found) if found == self.expected => match self.pins[found].lapse() {
                None => return Ok(ServerCertVerified::assertion()),
                Some(lapse) => format!(
                    "has a certificate that {lapse}; its operator must make a new one and send it"
                ),
            },
            Some(other) => format!(
                "showed the certificate listed for worker {other}; the certificates or addresses are swapped in the cluster file"
            ),
            None => format!(
                "is an unknown worker: its certificate ({}) is not the pinned one; check the address, and compare \
                 fingerprints with its operator",
                Certificate::parse(presented)
                    .map_or("unreadable".into(), |shown| shown.fingerprint())
            ),
        };
        Err(CertificateError::Other(OtherError(Arc::new(Refusal(refusal)))).into())
    }

    checks_signatures!();
}

impl ClientCertVerifier for Listed {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    /// The error chooses the alert, which is all that the user learns.
    fn verify_client_cert(
        &self,
        presented: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        match self.users.is_valid(presented) {
            Some(true) => Ok(ClientCertVerified::assertion()),
            Some(false) => Err(CertificateError::Expired.into()),
            None => Err(CertificateError::UnknownIssuer.into()),
        }
    }

    checks_signatures!();
}

pub(in crate::net) fn client_config(
    user: &Identity,
    pins: Arc<[Certificate]>,
    worker: usize,
) -> Arc<ClientConfig> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider supports TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinned {
            pins,
            expected: worker,
            provider: provider(),
        }))
        .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(user.key.clone())));
    config.alpn_protocols = vec![b"h2".into()];
    Arc::new(config)
}

pub(in crate::net) fn server_config(worker: &Identity, users: Arc<Users>) -> Arc<ServerConfig> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider supports TLS 1.3")
        .with_client_cert_verifier(Arc::new(Listed { users, provider: provider() }))
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(worker.key.clone())));
    config.alpn_protocols = vec![b"h2".into()];
    // A resumed session would skip the check for expiry.
    config.send_tls13_tickets = 0;
    Arc::new(config)
}

fn tls_error(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

const UNKNOWN_USER: &str = "does not know this user";
const EXPIRED_USER: &str = "says that your certificate has expired";
const NO_TLS: &str = "did not complete TLS";

/// A failed handshake, in words for the user. They read on from "worker 3 …".
pub(in crate::net) fn explain_to_user(error: &io::Error) -> String {
    match tls_error(error) {
        Some(rustls::Error::InvalidCertificate(CertificateError::Other(refusal))) => {
            refusal.to_string()
        }
        Some(rustls::Error::AlertReceived(AlertDescription::UnknownCA)) => {
            format!("{UNKNOWN_USER}; its operator must admit your .crt file")
        }
        Some(rustls::Error::AlertReceived(AlertDescription::CertificateExpired)) => {
            format!("{EXPIRED_USER}; make a new one, and check both clocks")
        }
        _ => format!("{NO_TLS} ({error}); it may be full, or serve plaintext"),
    }
}

/// The commands behind the failed handshakes among these faults, each after a line end.
pub(crate) fn remedies(faulty: &[FaultyWorker], terms: &dyn Terms) -> String {
    let remedies: [(_, _, _, &[_]); 3] = [
        (UNKNOWN_USER, "an operator admits a user with", "worker", &[("allow", "USER.crt")]),
        (EXPIRED_USER, "new keys come from", "keys user", &[]),
        (NO_TLS, "plaintext is served by", "worker", &[("insecure_plaintext", "true")]),
    ];
    let applies = |cause| faulty.iter().any(|faulty| faulty.reason.starts_with(cause));
    let remedies = remedies.into_iter().filter(|(cause, ..)| applies(*cause));
    remedies
        .map(|(_, what, words, settings)| format!("\n{what} `{}`", terms.command(words, settings)))
        .collect()
}

pub(in crate::net) fn explain_to_operator(error: &io::Error) -> String {
    match tls_error(error) {
        Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
            "unknown user".into()
        }
        Some(rustls::Error::InvalidCertificate(CertificateError::Expired)) => {
            "the user's certificate has expired".into()
        }
        _ => error.to_string(),
    }
}
