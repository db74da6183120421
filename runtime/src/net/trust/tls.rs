//! TLS 1.3 in which each side accepts only the keys of certificates that it holds a copy of.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName,
    OtherError, ServerConfig, SignatureScheme,
};
use sdmm_schemes::problem::Terms;

use super::identity::{Certificate, Identity, provider, public_key};
use super::users::Users;
use crate::net::error::NetError;
use crate::net::validity::Role;

/// Why a user does not take a worker for the one that is pinned, carried through rustls.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refusal(String);

/// Accepts only the worker whose certificate is `pins[expected]`. The other pins help to explain a
/// mix-up.
#[derive(Debug)]
struct Pinned {
    pins: Arc<[Certificate]>,
    expected: usize,
    provider: Arc<CryptoProvider>,
}

/// Accepts only the users that are listed.
#[derive(Debug)]
struct Listed {
    users: Arc<Users>,
    provider: Arc<CryptoProvider>,
}

/// The methods by which both verifiers check that the peer has the key that it shows.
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
        let key = public_key(presented);
        let refusal = match self.pins.iter().position(|pin| Some(&pin.public_key) == key.as_ref()) {
            Some(found) if found == self.expected => match self.pins[found].lapse() {
                None => return Ok(ServerCertVerified::assertion()),
                Some(lapse) => format!(
                    "{LAPSED_PIN} {lapse}; put the .crt file that its operator has renewed in its place"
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
        match self.users.listed_for(presented).map(|user| user.lapse().is_none()) {
            Some(true) => Ok(ClientCertVerified::assertion()),
            Some(false) => Err(CertificateError::Expired.into()),
            None => Err(CertificateError::UnknownIssuer.into()),
        }
    }

    checks_signatures!();
}

/// TLS for a user's link to the worker whose certificate is `pins[worker]`.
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

/// The identity that a worker shows, whose certificate may be renewed while it runs.
#[derive(Debug)]
pub(in crate::net) struct OwnIdentity(Mutex<Identity>);

impl OwnIdentity {
    pub fn new(identity: Identity) -> Self {
        Self(identity.into())
    }

    pub fn current(&self) -> Identity {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Takes up a renewed certificate. Another key would make it another worker, and so is left
    /// for a restart.
    pub fn reload(&self) -> Result<(), NetError> {
        let old = self.current();
        let new = Identity::read(&old.name, Role::Worker)?;
        if new.certificate.public_key == old.certificate.public_key {
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = new;
        }
        Ok(())
    }
}

impl ResolvesServerCert for OwnIdentity {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.current().key)
    }
}

/// TLS for a worker that admits these users.
pub(in crate::net) fn server_config(
    worker: Arc<OwnIdentity>,
    users: Arc<Users>,
) -> Arc<ServerConfig> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider supports TLS 1.3")
        .with_client_cert_verifier(Arc::new(Listed { users, provider: provider() }))
        .with_cert_resolver(worker);
    config.alpn_protocols = vec![b"h2".into()];
    // A resumed session would skip the check for expiry.
    config.send_tls13_tickets = 0;
    Arc::new(config)
}

fn tls_error(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

// How the faults start for which `remedies` knows a command.
const UNKNOWN_USER: &str = "does not know this user";
const EXPIRED_USER: &str = "says that your certificate has expired";
const LAPSED_PIN: &str = "is pinned by a certificate that";
const NO_TLS: &str = "did not complete TLS";

const NO_TLS_CAUSES: &str = "it may have stopped, be full, or serve plaintext";

/// A failed handshake, in words for the user. They read on from "worker 3 …".
pub(in crate::net) fn explain_to_user(error: &io::Error) -> String {
    match tls_error(error) {
        Some(rustls::Error::InvalidCertificate(CertificateError::Other(refusal))) => {
            refusal.to_string()
        }
        Some(rustls::Error::AlertReceived(AlertDescription::UnknownCA)) => {
            format!("{UNKNOWN_USER}; its operator must admit your latest .crt file")
        }
        Some(rustls::Error::AlertReceived(AlertDescription::CertificateExpired)) => {
            format!("{EXPIRED_USER}; its operator must admit your renewed .crt file")
        }
        _ if error.kind() == io::ErrorKind::UnexpectedEof => format!("{NO_TLS}; {NO_TLS_CAUSES}"),
        _ => format!("{NO_TLS} ({error}); {NO_TLS_CAUSES}"),
    }
}

/// The commands that mend the failed handshakes among these faults, each after a line end.
pub(crate) fn remedies(faulty: &[crate::failure::FaultyWorker], terms: &dyn Terms) -> String {
    let mut remedies = String::new();
    let mut offer = |cause: &str, what: &str, words: &str, settings: &[(&str, &str)]| {
        if faulty.iter().any(|faulty| faulty.reason.starts_with(cause)) {
            remedies += &format!("\n{what} `{}`", terms.command(words, settings));
        }
    };
    offer(UNKNOWN_USER, "an operator admits a user with", "worker", &[("allow", "USER.crt")]);
    offer(EXPIRED_USER, "you renew your certificate with", "keys renew NAME", &[]);
    offer(LAPSED_PIN, "an operator renews a certificate with", "keys renew NAME", &[]);
    offer(NO_TLS, "plaintext is served by", "worker", &[("insecure_plaintext", "true")]);
    remedies
}

/// A failed handshake, in words for the worker's log.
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
