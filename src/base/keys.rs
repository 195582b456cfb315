//! Everything that the secret signs. No I/O, no clock.
//!
//! A manifest starts with `{` and every other signed message with a label of its own, so a
//! signature made for one purpose is never valid for another.

use ring::hmac;

use crate::base::id::Id;

/// The current secret first, then any that is being retired.
#[derive(Clone)]
pub(crate) struct Keys(Vec<hmac::Key>);

impl Keys {
    pub(crate) fn new<'a>(secrets: impl IntoIterator<Item = &'a str>) -> Self {
        let key = |secret: &str| hmac::Key::new(hmac::HMAC_SHA256, secret.trim().as_bytes());
        Self(secrets.into_iter().map(key).collect())
    }

    /// The value of `Spoolgate-Signature`: one `v1=<hex>` for each key.
    pub(crate) fn sign_manifest(&self, manifest: &[u8]) -> String {
        let sign = |key| format!("v1={}", hex::encode(hmac::sign(key, manifest)));
        self.0.iter().map(sign).collect::<Vec<_>>().join(", ")
    }

    /// Whether `answer` shows that the app holds one of the keys.
    pub(crate) fn answers_probe(&self, nonce: Id, answer: &str) -> bool {
        let message = format!("spoolgate-probe:{nonce}");
        answer
            .split(',')
            .filter_map(|entry| entry.trim().strip_prefix("v1="))
            .any(|signature| self.verifies(message.as_bytes(), signature))
    }

    /// `signature` is in lower-case hex.
    pub(crate) fn verifies(&self, message: &[u8], signature: &str) -> bool {
        let is_lower_case = !signature.bytes().any(|byte| byte.is_ascii_uppercase());
        is_lower_case
            && hex::decode(signature).is_ok_and(|tag| {
                let mut keys = self.0.iter();
                keys.any(|key| hmac::verify(key, message, &tag).is_ok())
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_manifest_signature_is_hmac_sha256() {
        // RFC 4231, test case 2.
        assert_eq!(
            Keys::new(["Jefe\n"]).sign_manifest(b"what do ya want for nothing?"),
            "v1=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
        );
    }

    #[test]
    fn a_probe_answer_holds_for_one_nonce_and_key() {
        let (keys, nonce) = (Keys::new(["one"]), Id::random());
        let answer = keys.sign_manifest(format!("spoolgate-probe:{nonce}").as_bytes());
        assert!(keys.answers_probe(nonce, &answer));
        assert!(!keys.answers_probe(Id::random(), &answer));
        assert!(!Keys::new(["two"]).answers_probe(nonce, &answer));
        assert!(!keys.answers_probe(nonce, "v1="));
    }
}
