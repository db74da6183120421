//! Why a request makes no sense, or cannot be met. No cure lowers T.

use super::family::Family;
use crate::problem::{Blame, Problem, Terms};
use crate::scheme::{MAX_WORKERS, Partition};

/// Why the planner has no scheme for a request. Options go by their Python names.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PlanError {
    #[error("`{0}` is not a family; use one of {names}", names = Family::ALL.map(Family::name).join(", "))]
    UnknownFamily(String),
    #[error("{what} is {size}; it must be from 1 to {MAX_WORKERS}")]
    OutOfRange { what: &'static str, size: usize },
    #[error("{0} spare workers are too many: a job has at most {MAX_WORKERS} workers")]
    TooManySpares(usize),
    #[error(
        "T is {t}, and the cluster file says that {floor} of its workers may collude; ask for at \
         least that"
    )]
    BelowFloor { t: usize, floor: usize },
    #[error(
        "the collusion must be a fraction above 0 and below 1, such as 0.6: no scheme is private \
         against all workers"
    )]
    ShareOutOfRange,
    #[error("how many may collude is given both as a number and as a fraction")]
    ColludersTwice,
    #[error(
        "without precomputation no linear scheme tolerates collusion of 1/2 or more, since the \
         masks' products alone take 2T workers"
    )]
    MajorityWithoutPrecomputation,
    #[error("the scheme asked for has precomputation, and precomputation is turned off")]
    PrecomputationRefused,
    #[error("the inner partition takes K alone")]
    InnerTakesK { option: &'static str },
    #[error("the family {} leaves the shared dimension whole, so its M is 1", .0.name())]
    GridOutsideFamily(Family),
    #[error("only GASP_r has chains, and it leaves the shared dimension whole")]
    GridWithChain,
    #[error("the inner partition needs every answer, so it has no spare workers")]
    InnerWithSpares,
    #[error("only GASP_r has chains")]
    ChainOutsideGasp,
    #[error("the r of GASP_r must be from 1 to {0}, the smaller of K and T")]
    ChainTooLong(usize),
    #[error("the link speed must be a positive number")]
    LinkSpeed,
    #[error(
        "no scheme of this kind tolerates a collusion of {0} on {MAX_WORKERS} workers or fewer"
    )]
    ShareOutOfReach(f64),
    #[error("{workers} {} too few for this scheme at T={t}", if *workers == 1 { "worker is" } else { "workers are" })]
    TooFewWorkers { workers: usize, t: usize, needed: usize, is_cluster: bool, precomputes: bool },
    #[error("no cyclic table was found that suits this field and these spares")]
    NoCyclicTable,
    #[error("{} and T={t} need more than the limit of {MAX_WORKERS} workers", partition.to_string().replace(' ', ", "))]
    TooLarge { partition: Partition, t: usize },
    #[error("a placed matrix has one scheme, which cuts it into K row blocks")]
    NotForPlacing { option: &'static str },
    #[error(
        "the narrowest field depends on the numbers, and bundles are dealt before those are known"
    )]
    FitWithoutNumbers,
}

impl Problem for PlanError {
    fn blame(&self) -> Blame {
        Blame::Input
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        let option = |name| terms.option(name);
        let any_family = || terms.setting("family", &"auto");
        Some(match *self {
            Self::ColludersTwice => {
                format!("give {} or {}", option("colluders"), option("collusion"))
            }
            Self::MajorityWithoutPrecomputation | Self::PrecomputationRefused => {
                format!("drop {}", terms.setting("precompute", &false))
            }
            Self::GridOutsideFamily(_) => {
                format!(
                    "drop {}, or use {}",
                    option("inner_blocks"),
                    terms.setting("family", &"grid")
                )
            }
            Self::GridWithChain => format!("drop {}", option("chain")),
            Self::InnerWithSpares => format!("drop {}, or use {}", option("spare"), any_family()),
            Self::ChainOutsideGasp => {
                format!("use {} with {}", option("chain"), terms.setting("family", &"gasp"))
            }
            Self::TooLarge { partition: Partition::Grid { .. }, .. } => {
                let [k, m, l] = ["a_blocks", "inner_blocks", "b_blocks"].map(option);
                format!("use a smaller {k}, {m} and {l}")
            }
            Self::ShareOutOfReach(_) | Self::TooLarge { .. } => {
                format!("use a smaller {} and {}", option("a_blocks"), option("b_blocks"))
            }
            Self::TooFewWorkers { needed, is_cluster, precomputes, .. } => {
                let nearest = match is_cluster {
                    true => format!("a cluster of {needed}"),
                    false => terms.setting("workers", &needed),
                };
                let hint = if precomputes { "" } else { "; precomputation needs fewer" };
                format!("the nearest possible is {nearest}{hint}")
            }
            Self::NoCyclicTable => {
                format!("leave {} on auto, or use {}", option("field"), any_family())
            }
            Self::InnerTakesK { option: name } | Self::NotForPlacing { option: name } => {
                format!("drop {}", option(name))
            }
            Self::FitWithoutNumbers => {
                format!("give {} the prime that a job on such numbers reports", option("field"))
            }
            _ => return None,
        })
    }
}
