//! Warnings about a job's options: defaults that matter, and options that have no effect.

use sdmm_schemes::scheme::Scheme;

use super::scheme::Given;
use crate::{Job, Numbers};

/// What a job is used for, which decides the options that can have an effect.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    WholeProduct,
    Placing,
    /// Products by a matrix that another job placed.
    PlacedProduct,
}

impl Job {
    /// What a user should hear once this job has run on `scheme`.
    pub(crate) fn cautions(&self, work: Work, scheme: &Scheme) -> Vec<String> {
        let asked = self.asked();
        let mut cautions = self.idle_options(work);
        if let Some(cluster) = &self.job.cluster {
            cautions.extend(cluster.warnings());
            if cluster.is_plaintext() {
                cautions.push(
                    "the links are plaintext: whoever sees all of them sees the inputs".into(),
                );
            }
            if asked.fell_to_default(scheme) {
                cautions.push(
                    "no T was given, so this ran at T=1: any two workers together can learn the \
                     inputs; give T, or set `colluders` in the cluster file"
                        .into(),
                );
            }
        }
        // The search of a store says for itself which modulus its bundles have.
        let is_field_planned =
            asked.given.is_none() && asked.request.field.is_none() && !self.spends_bundle(work);
        if is_field_planned && self.numbers == Numbers::MODULAR {
            let modulus = scheme.field().modulus();
            cautions.push(format!("no field was given, so these are residues modulo {modulus}"));
        }
        cautions
    }

    /// A warning for each option that was given and can have no effect on this work. Any other
    /// option is honoured, or the job is refused.
    pub(crate) fn idle_options(&self, work: Work) -> Vec<String> {
        let request = &self.scheme.request;
        let no_field_to_choose = match (work, &self.scheme.given) {
            (Work::PlacedProduct, _) => Some("the matrix is already placed"),
            _ if self.spends_bundle(work) => Some("a stored bundle brings its own"),
            (_, Some(Given::Built(_))) => Some("the scheme was given whole"),
            _ => None,
        };
        let no_ranking = no_field_to_choose.or(match (work, &self.scheme.given) {
            (_, Some(_)) => Some("the scheme was given"),
            (Work::Placing, None) => Some("placing does not rank schemes by it"),
            _ => None,
        });
        let fit = no_field_to_choose
            .filter(|_| request.fit_field)
            .map(|reason| format!("the field `fit` has no effect, since {reason}"));
        let link_speed = no_ranking
            .filter(|_| request.link_speed.is_some())
            .map(|reason| format!("the link speed has no effect on the scheme, since {reason}"));
        fit.into_iter().chain(link_speed).collect()
    }

    fn spends_bundle(&self, work: Work) -> bool {
        work == Work::WholeProduct && self.job.store.is_some()
    }
}
