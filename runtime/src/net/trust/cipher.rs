//! TLS's AES-256-GCM from ring, on the processors where that is the faster library.
//!
//! aws-lc uses the vector AES instructions only with AVX-512, and ring uses them with AVX2. rustls
//! has its own glue for ring, but with that feature on, a host program would have to name a provider.

use std::sync::LazyLock;

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, MAX_TAG_LEN, UnboundKey};
use rustls::crypto::aws_lc_rs::cipher_suite::TLS13_AES_256_GCM_SHA384;
use rustls::crypto::cipher::{
    AeadKey, InboundOpaqueMessage, InboundPlainMessage, Iv, MessageDecrypter, MessageEncrypter,
    Nonce, OutboundOpaqueMessage, OutboundPlainMessage, PrefixedPayload, Tls13AeadAlgorithm,
    UnsupportedOperationError, make_tls13_aad,
};
use rustls::crypto::{CipherSuiteCommon, CryptoProvider};
use rustls::{
    ConnectionTrafficSecrets, ContentType, Error, ProtocolVersion, SupportedCipherSuite,
    Tls13CipherSuite,
};

/// The usual suite in all but the code that encrypts, so the other end sees no difference.
static SUITE: LazyLock<Tls13CipherSuite> = LazyLock::new(|| {
    let usual = TLS13_AES_256_GCM_SHA384.tls13().expect("it is a suite of TLS 1.3");
    Tls13CipherSuite { common: CipherSuiteCommon { ..usual.common }, aead_alg: &RingAes, ..*usual }
});

/// Whether this processor has vector AES but not AVX-512.
pub(super) fn is_ring_faster() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("vaes") && !is_x86_feature_detected!("avx512f");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// The same provider, with ring's AES-256-GCM in place of its own.
pub(super) fn with_ring(mut provider: CryptoProvider) -> CryptoProvider {
    for suite in &mut provider.cipher_suites {
        if *suite == TLS13_AES_256_GCM_SHA384 {
            *suite = SupportedCipherSuite::Tls13(&SUITE);
        }
    }
    provider
}

/// Makes the keys of a connection.
struct RingAes;

impl Tls13AeadAlgorithm for RingAes {
    fn encrypter(&self, key: AeadKey, iv: Iv) -> Box<dyn MessageEncrypter> {
        Box::new(RecordKey { key: expanded(key.as_ref()), iv })
    }

    fn decrypter(&self, key: AeadKey, iv: Iv) -> Box<dyn MessageDecrypter> {
        Box::new(RecordKey { key: expanded(key.as_ref()), iv })
    }

    fn key_len(&self) -> usize {
        AES_256_GCM.key_len()
    }

    fn extract_keys(
        &self,
        _: AeadKey,
        _: Iv,
    ) -> Result<ConnectionTrafficSecrets, UnsupportedOperationError> {
        Err(UnsupportedOperationError)
    }
}

fn expanded(key: &[u8]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 32 bytes"))
}

/// What protects the records of one direction, as in section 5.2 of RFC 8446.
struct RecordKey {
    key: LessSafeKey,
    iv: Iv,
}

impl RecordKey {
    fn nonce(&self, record: u64) -> ring::aead::Nonce {
        ring::aead::Nonce::assume_unique_for_key(Nonce::new(&self.iv, record).0)
    }
}

impl MessageEncrypter for RecordKey {
    fn encrypt(
        &mut self,
        plain: OutboundPlainMessage<'_>,
        record: u64,
    ) -> Result<OutboundOpaqueMessage, Error> {
        let length = self.encrypted_payload_len(plain.payload.len());
        let mut sealed = PrefixedPayload::with_capacity(length);
        sealed.extend_from_chunks(&plain.payload);
        sealed.extend_from_slice(&[plain.typ.into()]);
        let header = Aad::from(make_tls13_aad(length));
        let tag = self.key.seal_in_place_separate_tag(self.nonce(record), header, sealed.as_mut());
        sealed.extend_from_slice(tag.map_err(|_| Error::EncryptError)?.as_ref());
        // Every record of TLS 1.3 is dressed as data of TLS 1.2.
        Ok(OutboundOpaqueMessage::new(
            ContentType::ApplicationData,
            ProtocolVersion::TLSv1_2,
            sealed,
        ))
    }

    /// A record holds its content, a byte for the content's type, and the tag.
    fn encrypted_payload_len(&self, content: usize) -> usize {
        content + 1 + MAX_TAG_LEN
    }
}

impl MessageDecrypter for RecordKey {
    fn decrypt<'a>(
        &mut self,
        mut sealed: InboundOpaqueMessage<'a>,
        record: u64,
    ) -> Result<InboundPlainMessage<'a>, Error> {
        let header = Aad::from(make_tls13_aad(sealed.payload.len()));
        let plain = self.key.open_in_place(self.nonce(record), header, &mut sealed.payload);
        let length = plain.map_err(|_| Error::DecryptError)?.len();
        sealed.payload.truncate(length);
        sealed.into_tls13_unpadded_message()
    }
}

/// Overwrites the key, which ring does not do.
impl Drop for RecordKey {
    fn drop(&mut self) {
        self.key = expanded(&[0; 32]);
        zeroize::optimization_barrier(&self.key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_are_those_of_aws_lc_and_a_changed_one_is_refused() {
        let theirs = TLS13_AES_256_GCM_SHA384.tls13().unwrap().aead_alg;
        let key = || AeadKey::from(std::array::from_fn::<u8, 32, _>(|at| at as u8));
        let iv = || Iv::from([9; 12]);
        for (record, length) in [(0, 0), (1, 1), (2, 255), (1 << 40, 16_384)] {
            let content = Vec::from_iter((0..length).map(|at| (at % 251) as u8));
            let (typ, version) = (ContentType::Handshake, ProtocolVersion::TLSv1_3);
            let seal = |algorithm: &dyn Tls13AeadAlgorithm| {
                let plain = OutboundPlainMessage { typ, version, payload: content[..].into() };
                algorithm.encrypter(key(), iv()).encrypt(plain, record).unwrap().encode()
            };
            assert_eq!(seal(&RingAes), seal(theirs));

            let open = |mut payload: Vec<u8>, record| {
                let sealed = InboundOpaqueMessage::new(typ, version, &mut payload);
                let plain = RingAes.decrypter(key(), iv()).decrypt(sealed, record);
                plain.map(|plain| (plain.typ, plain.payload.to_vec()))
            };
            let mut payload = seal(theirs).split_off(5);
            assert_eq!(open(payload.clone(), record), Ok((typ, content.clone())));
            assert_eq!(open(payload.clone(), record + 1), Err(Error::DecryptError));
            assert_eq!(open(payload[..7].to_vec(), record), Err(Error::DecryptError));
            payload[0] ^= 1;
            assert_eq!(open(payload, record), Err(Error::DecryptError));
        }
    }
}
