//! Keys and self-signed certificates. There is no authority: each side pins the other's key.
//!
//! The pinned certificate says for how long. The dates of the one that a peer shows prove nothing,
//! since whoever has the key can write any, so a renewal counts only once its file is in place.

use std::fmt;
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use rcgen::{CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ParsedCertificate;
use rustls::sign::CertifiedKey;
use sdmm_formats::matrix_files::write_atomically;
use time::{Duration, OffsetDateTime};
use x509_parser::prelude::{FromDer, X509Certificate};
use zeroize::Zeroizing;

use super::cipher;
use crate::net::error::{NetError, PemFault};
use crate::net::validity::{Lapse, MOST_DAYS, Role};

/// The name in every certificate, so that standard tools can check it. We go by the pin.
pub(in crate::net) const SERVER_NAME: &str = "sdmm";
/// How long before a certificate expires its holder and those who pin it are warned.
const NOTICE: Duration = Duration::days(30);
const PEM_END: &str = "-----END CERTIFICATE-----";

/// The cryptography for keys and TLS, which has a post-quantum key exchange. It is never made the
/// process's default.
pub(in crate::net) fn provider() -> Arc<CryptoProvider> {
    let usual = rustls::crypto::aws_lc_rs::default_provider();
    Arc::new(if cipher::is_ring_faster() { cipher::with_ring(usual) } else { usual })
}

/// The public key in a certificate, by the parser that checks the handshake's signature.
pub(super) fn public_key(der: &CertificateDer) -> Option<Vec<u8>> {
    Some(ParsedCertificate::try_from(der).ok()?.subject_public_key_info().to_vec())
}

/// A public key, with a name, a role and the time for which it is to be trusted.
#[derive(Clone, Debug)]
pub struct Certificate {
    pub(in crate::net) der: CertificateDer<'static>,
    pub(in crate::net) public_key: Vec<u8>,
    pub name: String,
    /// Whose it is, or `None` if it serves a user and a worker alike.
    pub role: Option<Role>,
    not_before: OffsetDateTime,
    pub(in crate::net) not_after: OffsetDateTime,
}

impl Certificate {
    /// `None` if the bytes are no certificate.
    pub(in crate::net) fn parse(der: &CertificateDer) -> Option<Self> {
        let (_, parsed) = X509Certificate::from_der(der).ok()?;
        let name = parsed.subject().iter_common_name().next().and_then(|name| name.as_str().ok());
        let role = match parsed
            .extended_key_usage()
            .ok()?
            .map(|usage| (usage.value.client_auth, usage.value.server_auth))
        {
            Some((true, false)) => Some(Role::User),
            Some((false, true)) => Some(Role::Worker),
            _ => None,
        };
        Some(Self {
            der: der.clone().into_owned(),
            public_key: parsed.public_key().raw.to_vec(),
            name: name.unwrap_or("unnamed").chars().filter(|c| !c.is_control()).take(64).collect(),
            role,
            not_before: parsed.validity().not_before.to_datetime(),
            not_after: parsed.validity().not_after.to_datetime(),
        })
    }

    /// Reads the certificates in a file, of which there must be at least one.
    fn all_in(path: &Path) -> Result<Vec<Self>, NetError> {
        let read = || {
            let sections = CertificateDer::pem_file_iter(path)?;
            let all = sections.map(|der| Self::parse(&der?).ok_or(PemFault::Malformed));
            let all = all.collect::<Result<Vec<_>, _>>()?;
            if all.is_empty() { Err(PemFault::NoSection) } else { Ok(all) }
        };
        read().map_err(|source| NetError::NotCertificate { path: path.into(), source })
    }

    /// Reads the first certificate in a file.
    pub fn read(path: &Path) -> Result<Self, NetError> {
        Ok(Self::all_in(path)?.remove(0))
    }

    /// Reads the first certificate in a file, which must be fit for `role`.
    pub fn read_for(path: &Path, role: Role) -> Result<Self, NetError> {
        Self::read(path)?.serving_as(role, path)
    }

    /// Reads the certificates in a file, which must all be fit for `role`.
    pub(in crate::net) fn read_all(path: &Path, role: Role) -> Result<Vec<Self>, NetError> {
        Self::all_in(path)?.into_iter().map(|one| one.serving_as(role, path)).collect()
    }

    fn serving_as(self, needed: Role, path: &Path) -> Result<Self, NetError> {
        match self.role.filter(|&found| found != needed) {
            Some(found) => Err(NetError::WrongRole { path: path.into(), found, needed }),
            None => Ok(self),
        }
    }

    /// SHA-256 of the certificate, for comparing over the phone.
    pub fn fingerprint(&self) -> String {
        hex(&sha256(&self.der))
    }

    /// SHA-256 of the public key, by which a worker and the owner of a share are known.
    pub(in crate::net) fn key_digest(&self) -> [u8; 32] {
        sha256(&self.public_key)
    }

    /// The last day on which the certificate is valid, as YYYY-MM-DD.
    pub fn expires(&self) -> String {
        self.not_after.date().to_string()
    }

    /// SHA-256 of the public key, which a renewal leaves as it is.
    pub fn key_fingerprint(&self) -> String {
        hex(&self.key_digest())
    }

    /// Says when it expires, if that is within 30 days or past. It reads on from "the certificate".
    pub(in crate::net) fn notice(&self) -> Option<String> {
        let left = self.not_after - OffsetDateTime::now_utc();
        let tense = if left.is_negative() { "expired" } else { "expires" };
        (left < NOTICE).then(|| format!("{tense} on {}", self.expires()))
    }

    /// Why it is not valid now, if it is not.
    pub fn lapse(&self) -> Option<Lapse> {
        match OffsetDateTime::now_utc() {
            now if now > self.not_after => Some(Lapse::Expired(self.not_after.date())),
            now if now < self.not_before => Some(Lapse::Early(self.not_before.date())),
            _ => None,
        }
    }
}

pub(in crate::net) fn sha256(bytes: &[u8]) -> [u8; 32] {
    digest(&SHA256, bytes).as_ref().try_into().expect("SHA-256 has 32 bytes")
}

pub(in crate::net) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A private key with its certificate: the files NAME.key and NAME.crt.
#[derive(Clone)]
pub struct Identity {
    pub(in crate::net) key: Arc<CertifiedKey>,
    pub certificate: Certificate,
    /// The NAME that it was read from.
    pub(in crate::net) name: PathBuf,
}

impl Identity {
    /// The key's path and the certificate's. `name` may already end in either.
    pub fn paths(name: &Path) -> [PathBuf; 2] {
        let has_ending = name.extension().is_some_and(|ending| ending == "key" || ending == "crt");
        let stem = if has_ending { name.with_extension("") } else { name.into() };
        ["key", "crt"].map(|ending| stem.with_added_extension(ending))
    }

    /// Makes a key and its certificate, and never overwrites. With zero days, the certificate has
    /// already expired.
    pub fn create(name: &Path, role: Role, days: u32) -> Result<(), NetError> {
        let [key_path, certificate_path] = Self::paths(name);
        let key = KeyPair::generate().map_err(NetError::NoKey)?;
        let holder = key_path.file_stem().unwrap_or_default().to_string_lossy();
        let certificate = sign(&key, &holder, Some(role), days)?;
        if let Some(taken) = [&key_path, &certificate_path].into_iter().find(|path| path.exists()) {
            return Err(NetError::NameTaken(taken.clone()));
        }
        write_new(&key_path, &Zeroizing::new(key.serialize_pem()), 0o600)?;
        write_new(&certificate_path, &certificate, 0o644)
            .inspect_err(|_| drop(std::fs::remove_file(&key_path)))
    }

    /// Replaces NAME.crt, expired or not, by a certificate for the same key, name and role.
    pub fn renew(name: &Path, days: u32) -> Result<(), NetError> {
        let [key_path, path] = Self::paths(name);
        let role = Certificate::read(&path)?.role;
        let old = Self::read_even_if_lapsed(name, role.unwrap_or(Role::User))?.certificate;
        let not_key = |source| NetError::NotKey { path: key_path.clone(), source };
        let key = PrivateKeyDer::from_pem_file(&key_path).map_err(|error| not_key(error.into()))?;
        let key = KeyPair::try_from(&key).map_err(|_| not_key(PemFault::Malformed))?;
        let new = sign(&key, &old.name, role, days)?;
        // The file may go on to list other users, for a worker on this machine.
        let unreadable = |error| NetError::NotCertificate {
            path: path.clone(),
            source: PemFault::Unreadable(error),
        };
        let text = std::fs::read_to_string(&path).map_err(unreadable)?;
        let others = text.split_once(PEM_END).map_or("", |(_, rest)| rest.trim_start());
        Ok(write_atomically(&path, |file| write!(file, "{new}{others}"))?)
    }

    /// Reads NAME.key and NAME.crt, which must be a pair that is valid now.
    pub fn read(name: &Path, role: Role) -> Result<Self, NetError> {
        let identity = Self::read_even_if_lapsed(name, role)?;
        let [_, path] = Self::paths(name);
        let lapse = identity.certificate.lapse();
        lapse.map_or(Ok(identity), |lapse| Err(NetError::Lapsed { path, role, lapse }))
    }

    pub(in crate::net) fn read_even_if_lapsed(name: &Path, role: Role) -> Result<Self, NetError> {
        let [key_path, certificate_path] = Self::paths(name);
        let certificate = Certificate::read_for(&certificate_path, role)?;
        let key = PrivateKeyDer::from_pem_file(&key_path)
            .map_err(|error| NetError::NotKey { path: key_path.clone(), source: error.into() })?;
        let key = CertifiedKey::from_der(vec![certificate.der.clone()], key, &provider())
            .map_err(|_| NetError::NotPair { key: key_path, certificate: certificate_path })?;
        Ok(Self { key: Arc::new(key), certificate, name: name.into() })
    }
}

/// Returns, as PEM, a certificate that `key` signs for itself and that lasts so many days.
fn sign(key: &KeyPair, holder: &str, role: Option<Role>, days: u32) -> Result<String, NetError> {
    if days > MOST_DAYS {
        return Err(NetError::TooManyDays);
    }
    let mut params = CertificateParams::new([SERVER_NAME.into()]).map_err(NetError::NoKey)?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, holder);
    params.extended_key_usages = Vec::from_iter(role.map(|role| match role {
        Role::User => ExtendedKeyUsagePurpose::ClientAuth,
        Role::Worker => ExtendedKeyUsagePurpose::ServerAuth,
    }));
    // The day's lead allows for clocks that differ.
    params.not_before = OffsetDateTime::now_utc() - Duration::DAY;
    params.not_after = OffsetDateTime::now_utc() + Duration::days(days.into()) - Duration::SECOND;
    Ok(params.self_signed(key).map_err(NetError::NoKey)?.pem())
}

/// Writes a file that must not exist yet, whole or not at all.
fn write_new(path: &Path, text: &str, mode: u32) -> Result<(), NetError> {
    let write = || {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
        file.write_all(text.as_bytes())
            .and_then(|()| file.sync_all())
            .inspect_err(|_| drop(std::fs::remove_file(path)))
    };
    write().map_err(|source| NetError::Unwritable { path: path.into(), source })
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({}, key hidden)", self.certificate.name)
    }
}
