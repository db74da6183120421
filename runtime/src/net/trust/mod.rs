//! Keys, certificates, and the TLS that admits only those who are pinned.

mod cipher;
pub(super) mod identity;
pub(super) mod tls;
pub(super) mod users;
