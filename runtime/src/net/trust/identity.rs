//! Keys and self-signed certificates. There is no authority: each side pins the other's certificate.

use std::fmt;
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use rcgen::{CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use time::{Date, Duration, OffsetDateTime};
use x509_parser::prelude::{FromDer, X509Certificate};
use zeroize::Zeroizing;

use crate::net::error::{NetError, PemFault};

pub(in crate::net) const MOST_DAYS: u32 = 36_500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    User,
    Worker,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::User { "user" } else { "worker" })
    }
}

/// Why a certificate is not valid now.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Lapse {
    #[error("expired on {0}")]
    Expired(Date),
    #[error("is not valid until {0}, by this machine's clock")]
    Early(Date),
}

#[derive(Clone, Debug)]
pub struct Certificate {
    pub(in crate::net) der: CertificateDer<'static>,
    pub(in crate::net) public_key: Vec<u8>,
    pub name: String,
    /// `None` if it serves for both.
    pub role: Option<Role>,
    not_before: OffsetDateTime,
    pub(in crate::net) not_after: OffsetDateTime,
}

impl Certificate {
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

    /// At least one.
    fn all_in(path: &Path) -> Result<Vec<Self>, NetError> {
        let read = || {
            let sections = CertificateDer::pem_file_iter(path)?;
            let all = sections.map(|der| Self::parse(&der?).ok_or(PemFault::Malformed));
            let all = all.collect::<Result<Vec<_>, _>>()?;
            if all.is_empty() { Err(PemFault::NoSection) } else { Ok(all) }
        };
        read().map_err(|source| NetError::NotCertificate { path: path.into(), source })
    }

    /// The first in the file.
    pub fn read(path: &Path) -> Result<Self, NetError> {
        Ok(Self::all_in(path)?.remove(0))
    }

    pub fn read_for(path: &Path, role: Role) -> Result<Self, NetError> {
        Self::read(path)?.serving_as(role, path)
    }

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

    pub(in crate::net) fn key_digest(&self) -> [u8; 32] {
        sha256(&self.public_key)
    }

    pub fn expires(&self) -> String {
        self.not_after.date().to_string()
    }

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
}

impl Identity {
    /// The key's path and the certificate's. `name` may already end in either.
    pub fn paths(name: &Path) -> [PathBuf; 2] {
        let has_ending = name.extension().is_some_and(|ending| ending == "key" || ending == "crt");
        let stem = if has_ending { name.with_extension("") } else { name.into() };
        ["key", "crt"].map(|ending| stem.with_added_extension(ending))
    }

    /// Never overwrites. With zero days, the certificate has already expired.
    pub fn create(name: &Path, role: Role, days: u32) -> Result<(), NetError> {
        let [key_path, certificate_path] = Self::paths(name);
        if days > MOST_DAYS {
            return Err(NetError::TooManyDays);
        }
        if let Some(taken) = [&key_path, &certificate_path].into_iter().find(|path| path.exists()) {
            return Err(NetError::NameTaken(taken.clone()));
        }
        let mut params = CertificateParams::default();
        params.distinguished_name = DistinguishedName::new();
        params
            .distinguished_name
            .push(DnType::CommonName, key_path.file_stem().unwrap_or_default().to_string_lossy());
        params.subject_alt_names =
            super::tls::SERVER_NAME.try_into().map(rcgen::SanType::DnsName).into_iter().collect();
        params.extended_key_usages = vec![match role {
            Role::User => ExtendedKeyUsagePurpose::ClientAuth,
            Role::Worker => ExtendedKeyUsagePurpose::ServerAuth,
        }];
        // The day's lead allows for clocks that differ.
        params.not_before = OffsetDateTime::now_utc() - Duration::DAY;
        params.not_after =
            OffsetDateTime::now_utc() + Duration::days(days.into()) - Duration::SECOND;
        let made = KeyPair::generate()
            .and_then(|key| Ok((params.self_signed(&key)?, Zeroizing::new(key.serialize_pem()))));
        let (certificate, key) = made.map_err(NetError::NoKey)?;
        write_new(&key_path, &key, 0o600)?;
        write_new(&certificate_path, &certificate.pem(), 0o644)
            .inspect_err(|_| drop(std::fs::remove_file(&key_path)))
    }

    pub fn read(name: &Path, role: Role) -> Result<Self, NetError> {
        let (identity, [_, path]) = (Self::read_even_if_lapsed(name, role)?, Self::paths(name));
        let lapse = identity.certificate.lapse();
        lapse.map_or(Ok(identity), |lapse| Err(NetError::Lapsed { path, role, lapse }))
    }

    pub(in crate::net) fn read_even_if_lapsed(name: &Path, role: Role) -> Result<Self, NetError> {
        let [key_path, certificate_path] = Self::paths(name);
        let certificate = Certificate::read_for(&certificate_path, role)?;
        let key = PrivateKeyDer::from_pem_file(&key_path)
            .map_err(|error| NetError::NotKey { path: key_path.clone(), source: error.into() })?;
        let key =
            CertifiedKey::from_der(vec![certificate.der.clone()], key, &super::tls::provider())
                .map_err(|_| NetError::NotPair { key: key_path, certificate: certificate_path })?;
        Ok(Self { key: Arc::new(key), certificate })
    }
}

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
