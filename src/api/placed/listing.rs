//! Finding and freeing placed matrices without their handles.

use std::fmt;

use sdmm_runtime::placed::{Listing, Released};
use serde_json::Value;

use crate::error::{Error, Result};
use crate::report::placed;
use crate::{Client, Cluster, Job};

/// The matrices of which a cluster's workers keep shares for one user. It displays as
/// `sdmm placed list` prints it.
pub struct PlacedList(Listing);

impl PlacedList {
    /// Each matrix's id, as [`Placed::id`](crate::Placed::id) gives it.
    pub fn ids(&self) -> Vec<String> {
        self.0.matrices.iter().map(|matrix| placed::id_text(matrix.id)).collect()
    }

    /// The workers that did not say what they keep. If there are any, the list may be incomplete.
    pub fn faulty_workers(&self) -> Vec<usize> {
        self.0.faulty.iter().map(|faulty| faulty.worker).collect()
    }

    /// An error that names those workers, if there are any.
    pub(crate) fn verdict(&self) -> Result<()> {
        Ok(self.0.verdict()?)
    }

    /// What `sdmm placed list --json` prints.
    pub fn to_json(&self) -> String {
        self.report().1.to_string()
    }

    pub(crate) fn report(&self) -> (String, Value) {
        placed::listed(&self.0)
    }
}

impl fmt::Display for PlacedList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report().0)
    }
}

impl fmt::Debug for PlacedList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PlacedList").field(&self.0.matrices.len()).finish()
    }
}

impl Client {
    /// Asks every worker what it keeps for this user. It is refused over plaintext links, where a
    /// matrix's id is all that guards it.
    pub fn list_placed(&self, cluster: &Cluster) -> Result<PlacedList> {
        Ok(PlacedList(self.session(&Default::default())?.list_placed(&cluster.0)?))
    }

    /// Frees the matrix of this id on the job's cluster, and its masks if the job has a store. It is
    /// for when the handle is lost, and returns how many workers had a share.
    pub fn release_id(&self, job: &Job, id: &str) -> Result<usize> {
        Ok(self.release_id_reported(job, id)?.shares)
    }

    /// [`Client::release_id`], with its warnings.
    pub(crate) fn release_id_reported(&self, job: &Job, id: &str) -> Result<Released> {
        let is_an_id = id.len() == 32 && id.bytes().all(|digit| digit.is_ascii_hexdigit());
        let Some(id) = u128::from_str_radix(id, 16).ok().filter(|_| is_an_id) else {
            return Err(Error::curable("an id is 32 hexadecimal digits", |terms| {
                format!("`{}` shows them", terms.command("placed list", &[]))
            }));
        };
        let Some(cluster) = &job.job.cluster else {
            return Err(Error::curable("an id does not say where its shares are", |terms| {
                format!("give {}", terms.option("cluster"))
            }));
        };
        Ok(self.session(&job.session)?.release_id(&job.job, cluster, id.to_be_bytes())?)
    }
}
