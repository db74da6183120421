//! What an audit finds.

use std::fmt;

use serde::Serialize;

use super::leakage::Leakage;
use super::witness::Witness;
use crate::Side;

/// Whether every coalition's shares are uniform, from the best answer to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Secure,
    Unproven,
    Insecure,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// How a verdict was reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// The masks' matrix is a Vandermonde or Cauchy matrix, or too narrow for the coalition.
    Structure,
    /// Every coalition was examined, or every one up to the first bad one.
    Exhaustive,
    /// The budget ran out.
    Partial,
}

/// What an audit found about the shares of A, or of B.
#[derive(Clone, Debug, Serialize)]
pub struct SideFindings {
    pub side: Side,
    pub verdict: Verdict,
    pub method: Method,
    /// How many coalitions were examined one by one.
    pub examined: u64,
    /// How many are bad, which is known only when every one was examined.
    pub bad_count: Option<u64>,
    /// Bad coalitions in lexicographic order: the first one found or, if asked, all up to a limit.
    #[serde(skip)]
    pub bad: Vec<Vec<usize>>,
}

/// What an audit found about a scheme.
#[derive(Clone, Debug)]
pub struct Findings {
    pub coalition_size: usize,
    /// How many coalitions of that size there are.
    pub coalitions: f64,
    pub sides: [SideFindings; 2],
    /// What one bad coalition can compute, if one was found.
    pub witness: Option<Witness>,
    /// Whether the product can be decoded from all the answers, and from those left when any
    /// `spare` are missing.
    pub decodable: bool,
    /// Plain mistakes in the scheme, each as a phrase.
    pub faults: Vec<String>,
    /// What coalitions of each size learn of each side. It is left out where only a proof is
    /// wanted.
    pub leakage: Option<[Leakage; 2]>,
}

impl Findings {
    /// The worse of the two sides' verdicts.
    pub fn verdict(&self) -> Verdict {
        self.sides[0].verdict.max(self.sides[1].verdict)
    }

    /// How that verdict was reached.
    pub fn method(&self) -> Method {
        let deciding = self.sides.iter().filter(|side| side.verdict == self.verdict());
        deciding.map(|side| side.method).max().unwrap_or(Method::Structure)
    }

    /// Whether some coalition of the size asked about learns data. Shares that are not uniform may
    /// still be independent of it. `None` if the budget did not settle that.
    pub fn reveals_data(&self) -> Option<bool> {
        let at = self.coalition_size - 1;
        let leakage = self.leakage.as_ref()?;
        let reveals = leakage.iter().any(|side| side.least[at] > 0);
        (reveals || leakage.iter().all(|side| side.most[at] == 0)).then_some(reveals)
    }

    /// Whether the scheme is proved private and decodes.
    pub fn passed(&self) -> bool {
        self.verdict() == Verdict::Secure && self.decodable
    }
}
