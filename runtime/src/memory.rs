//! Refusing work that cannot fit in this machine, before it starts.

use crate::Error;

#[cfg(target_os = "linux")]
pub(crate) fn installed() -> u64 {
    let info = rustix::system::sysinfo();
    #[allow(clippy::useless_conversion, reason = "it is 32 bits on some targets")]
    u64::from(info.totalram).saturating_mul(info.mem_unit.into())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn installed() -> u64 {
    64 << 30
}

pub fn check(what: &str, bytes: u64) -> Result<(), Error> {
    if bytes <= installed() {
        return Ok(());
    }
    let [needed, installed] = [bytes, installed()].map(|bytes| bytes as f64 / 1e9);
    Err(Error::Setup(format!(
        "{what} is too large: it needs about {needed:.1} GB of memory, and this machine has {installed:.1} GB; \
         split the job into smaller products, or use a smaller scheme"
    )))
}
