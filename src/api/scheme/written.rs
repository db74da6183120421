//! A scheme that a user wrote down, before its field is settled.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use sdmm_formats::scheme_file::SchemeFile;
use sdmm_schemes::plan::Request;
use sdmm_schemes::scheme::{FieldChoice, Mistake, Scheme, SchemeError, SchemeSpec};

use super::Given;
use crate::error::{Error, Result};

/// The field that a request names, if any, and whether it asks for the narrowest.
type FieldAsked = (Option<sdmm_algebra::Field>, bool);

/// The keys of a scheme file, from which the scheme can be built in any field.
pub(in crate::api) struct Written {
    spec: Arc<SchemeSpec>,
    /// The file that the keys came from, which can give a mistake its line.
    file: Option<SchemeFile>,
    /// The scheme as built in the default field, and in the first other one asked for, so that a
    /// series of jobs derives and proves it once.
    built: [OnceLock<(FieldAsked, Arc<Scheme>)>; 2],
}

impl Written {
    pub fn read(path: &Path) -> Result<Given> {
        let file = SchemeFile::read(path)?;
        Self { spec: file.spec.clone(), file: Some(file), built: Default::default() }.checked()
    }

    pub fn from_json(text: &str) -> Result<Given> {
        let unreadable = |error| Error::input(format!("the scheme cannot be read: {error}"));
        let value: serde_json::Value = serde_json::from_str(text).map_err(unreadable)?;
        let spec = Arc::new(serde_json::from_value(value).map_err(unreadable)?);
        Self { spec, file: None, built: Default::default() }.checked()
    }

    /// Builds the scheme once, to find now any mistake that no choice of field could mend.
    fn checked(self) -> Result<Given> {
        let is_open = self.spec.named_field().is_none();
        match self.spec.build_given(None).map(Arc::new) {
            Ok(scheme) if !is_open => return Ok(Given::Built(scheme)),
            Ok(scheme) => drop(self.built[0].set(((None, false), scheme))),
            Err(sdmm_schemes::Error::Scheme(SchemeError::Miswritten {
                mistake: Mistake::NeedField,
                ..
            })) if is_open => {}
            Err(error) => return self.blame(error),
        }
        Ok(Given::Open(Arc::new(self)))
    }

    /// The T that the scheme claims.
    pub fn colluders(&self) -> usize {
        self.spec.t.unwrap_or(self.spec.alpha_mask.len())
    }

    /// The scheme in the field that the request asks for.
    pub fn build(&self, request: &Request) -> Result<Arc<Scheme>> {
        let asked = (request.field, request.fit_field);
        let mut known = self.built.iter().filter_map(OnceLock::get);
        if let Some((_, scheme)) = known.find(|(field, _)| *field == asked) {
            return Ok(scheme.clone());
        }
        let scheme = match asked {
            (None, true) => self.spec.build_to_fit(),
            (field, _) => self.spec.build_given(field.map(FieldChoice::Exactly)),
        };
        let scheme = Arc::new(scheme.or_else(|error| self.blame(error))?);
        let _ = self.built[1].set((asked, scheme.clone()));
        Ok(scheme)
    }

    /// Fails with this error, at the line of the file that caused it.
    fn blame<T>(&self, error: sdmm_schemes::Error) -> Result<T> {
        let place = self.file.as_ref().map(|file| file.place_of(&error));
        Err(place.iter().fold(error.into(), Error::at))
    }
}

impl fmt::Debug for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Written").field("family", &self.spec.family).finish_non_exhaustive()
    }
}
