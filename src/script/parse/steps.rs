//! The steps of a script.

use serde::Deserialize;

use super::matrices::{self, MatrixSource};
use super::options::{CHANGE_KEYS, MULTIPLY_KEYS, PLACE_KEYS, SchemeAt, take_options, take_scheme};
use crate::api::Shape;
use crate::api::toml_file::{Table, TomlError};
use crate::{Options, Scheme, Verdict};

/// One step of a script, and the line that it starts on.
#[derive(Debug)]
pub struct Step {
    pub line: usize,
    pub action: Action,
}

/// What a step does, with its keys.
#[derive(Debug)]
pub enum Action {
    Precompute(PrecomputeStep),
    PrecomputeFor(PrecomputeForStep),
    Place(Box<PlaceStep>),
    Upkeep(Box<UpkeepStep>),
    List,
    Multiply(Box<MultiplyStep>),
    Audit(AuditStep),
    Attack(AttackStep),
    Expect(Box<ExpectStep>),
}

/// Bundles for whole products.
#[derive(Debug)]
pub struct PrecomputeStep {
    pub scheme: SchemeAt,
    pub shape: Shape,
    pub count: usize,
    pub evaluated: bool,
    /// Keep `count` bundles in the store while the later steps run.
    pub refill: bool,
}

/// Bundles for products by a placed matrix.
#[derive(Debug)]
pub struct PrecomputeForStep {
    pub placed: String,
    pub transpose: bool,
    pub columns: usize,
    pub count: usize,
    /// Keep `count` bundles in the store while the later steps run.
    pub refill: bool,
}

/// A matrix to place until the script ends.
#[derive(Debug)]
pub struct PlaceStep {
    pub scheme: SchemeAt,
    pub name: String,
    pub a: MatrixSource,
    pub options: Options,
    /// Forget the masks, even if the script has a store.
    pub fresh: bool,
}

/// Something to do to a matrix that an earlier step placed.
#[derive(Debug)]
pub struct UpkeepStep {
    /// The name of that step.
    pub placed: String,
    pub task: UpkeepTask,
    pub options: Options,
    pub faults: Faults,
}

/// What an [`UpkeepStep`] does, with the keys that only it has.
#[derive(Debug)]
pub enum UpkeepTask {
    Check,
    Fetch {
        name: Option<String>,
    },
    /// The step's own `scheme` table says what is to change. The script's has no part in it.
    Reshare(Box<SchemeAt>),
    Append(Box<MatrixSource>),
    Delete(Vec<usize>),
}

/// A product, which is by a placed matrix if `a` names one.
#[derive(Debug)]
pub struct MultiplyStep {
    pub scheme: SchemeAt,
    /// The step's own `scheme` table, without the script's T. A placed matrix must meet it.
    pub own_scheme: Option<Scheme>,
    pub name: Option<String>,
    pub a: MatrixSource,
    pub b: MatrixSource,
    pub options: Options,
    /// Deal now, whatever the store holds.
    pub fresh: bool,
    pub faults: Faults,
}

/// Local workers that misbehave, by number.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Faults {
    pub slow: Vec<usize>,
    pub dead: Vec<usize>,
    pub lying: Vec<usize>,
}

/// An audit of a scheme, and of the jobs that ran on it.
#[derive(Debug)]
pub struct AuditStep {
    pub scheme: SchemeAt,
    pub coalition: Option<usize>,
    pub budget: Option<u64>,
    pub all: bool,
    pub enumerate: bool,
    /// Earlier products whose views are put to the live tests.
    pub jobs: Vec<String>,
}

/// Workers that pool their views of earlier jobs.
#[derive(Debug)]
pub struct AttackStep {
    /// The name under which later steps find the first value recovered.
    pub name: Option<String>,
    pub workers: Vec<usize>,
    /// The products to attack. With none named, it is the last one.
    pub jobs: Vec<String>,
}

/// What must hold for the script to go on. Each key speaks of the latest step that has such a figure.
#[derive(Debug)]
pub struct ExpectStep {
    pub result: Option<String>,
    pub equals: Option<MatrixSource>,
    pub plain_product: bool,
    pub within: Option<f64>,
    pub workers: Option<usize>,
    pub faulty_workers: Option<Vec<usize>>,
    pub spare_for_products: Option<usize>,
    pub spare_for_data: Option<usize>,
    pub verdict: Option<Verdict>,
    pub bad_coalitions: Option<u64>,
    pub live_tests_pass: Option<bool>,
    pub leaks: Option<usize>,
    pub available: Option<usize>,
}

/// The values of `do`.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Verb {
    Precompute,
    Place,
    Check,
    Fetch,
    Reshare,
    Append,
    Delete,
    List,
    Multiply,
    Audit,
    Attack,
    Expect,
}

/// Reads one step. `of_script` is the scheme at the top of the script.
pub(super) fn read(mut table: Table, of_script: &SchemeAt) -> Result<Step, TomlError> {
    let table = &mut table;
    let verb = table.take("do")?;
    let action = match table.require("do", verb)? {
        Verb::Precompute => match table.take("placed")? {
            Some(placed) => Action::PrecomputeFor(precompute_for(table, placed)?),
            None => Action::Precompute(precompute(table, of_script)?),
        },
        Verb::Place => Action::Place(Box::new(place(table, of_script)?)),
        Verb::Check => upkeep(table, &["timeout"], |_| Ok(UpkeepTask::Check))?,
        Verb::Fetch => upkeep(table, &["timeout", "output"], |table| {
            Ok(UpkeepTask::Fetch { name: table.take("name")? })
        })?,
        Verb::Reshare => upkeep(table, CHANGE_KEYS, |table| {
            Ok(UpkeepTask::Reshare(Box::new(take_scheme(table)?.unwrap_or_default())))
        })?,
        Verb::Append => upkeep(table, CHANGE_KEYS, |table| {
            let rows = matrices::take(table, "rows")?;
            Ok(UpkeepTask::Append(Box::new(table.require("rows", rows)?)))
        })?,
        Verb::Delete => upkeep(table, &["timeout"], |table| {
            let rows = table.take("rows")?;
            Ok(UpkeepTask::Delete(table.require("rows", rows)?))
        })?,
        Verb::List => Action::List,
        Verb::Multiply => Action::Multiply(Box::new(multiply(table, of_script)?)),
        Verb::Audit => Action::Audit(audit(table, of_script)?),
        Verb::Attack => Action::Attack(attack(table)?),
        Verb::Expect => Action::Expect(Box::new(expect(table)?)),
    };
    table.finish()?;
    Ok(Step { line: table.file.line(&table.span), action })
}

/// The scheme of a step. Its `own` table replaces the script's, but for T if it gives none.
fn scheme_of_step(own: Option<SchemeAt>, of_script: &SchemeAt) -> SchemeAt {
    match own {
        Some(own) => SchemeAt { scheme: own.scheme.within(&of_script.scheme), ..own },
        None => of_script.clone(),
    }
}

fn precompute(table: &mut Table, of_script: &SchemeAt) -> Result<PrecomputeStep, TomlError> {
    let scheme = scheme_of_step(take_scheme(table)?, of_script);
    let shape = table.take("shape")?;
    let count = table.take("count")?.unwrap_or(1);
    let evaluated = table.take_flag("evaluated")?;
    let refill = table.take_flag("refill")?;
    table.finish()?;
    Ok(PrecomputeStep { scheme, shape: table.require("shape", shape)?, count, evaluated, refill })
}

fn precompute_for(table: &mut Table, placed: String) -> Result<PrecomputeForStep, TomlError> {
    Ok(PrecomputeForStep {
        placed,
        transpose: table.take_flag("transpose")?,
        columns: table.take("columns")?.unwrap_or(1),
        count: table.take("count")?.unwrap_or(1),
        refill: table.take_flag("refill")?,
    })
}

fn place(table: &mut Table, of_script: &SchemeAt) -> Result<PlaceStep, TomlError> {
    let scheme = scheme_of_step(take_scheme(table)?, of_script);
    let a = matrices::take(table, "a")?;
    let name = table.take("name")?;
    let options = take_options(table, PLACE_KEYS)?;
    let fresh = table.take_flag("fresh")?;
    table.finish()?;
    let a = table.require("a", a)?;
    Ok(PlaceStep { scheme, name: table.require("name", name)?, a, options, fresh })
}

/// Reads the keys that all steps on a placed matrix have, these options, and the `task`'s own keys.
fn upkeep(
    table: &mut Table,
    option_keys: &[&'static str],
    task: impl FnOnce(&mut Table) -> Result<UpkeepTask, TomlError>,
) -> Result<Action, TomlError> {
    let placed = table.take("placed")?;
    let options = take_options(table, option_keys)?;
    let faults = table.take("faults")?.unwrap_or_default();
    let task = task(table)?;
    table.finish()?;
    let placed = table.require("placed", placed)?;
    Ok(Action::Upkeep(Box::new(UpkeepStep { placed, task, options, faults })))
}

fn multiply(table: &mut Table, of_script: &SchemeAt) -> Result<MultiplyStep, TomlError> {
    let own = take_scheme(table)?;
    let a = matrices::take(table, "a")?;
    let b = matrices::take(table, "b")?;
    let name = table.take("name")?;
    let options = take_options(table, MULTIPLY_KEYS)?;
    let fresh = table.take_flag("fresh")?;
    let faults = table.take("faults")?.unwrap_or_default();
    table.finish()?;
    Ok(MultiplyStep {
        own_scheme: own.as_ref().map(|own| own.scheme.clone()),
        scheme: scheme_of_step(own, of_script),
        name,
        a: table.require("a", a)?,
        b: table.require("b", b)?,
        options,
        fresh,
        faults,
    })
}

fn audit(table: &mut Table, of_script: &SchemeAt) -> Result<AuditStep, TomlError> {
    Ok(AuditStep {
        scheme: match take_scheme(table)? {
            // An audit runs no job, so it may look at a file of any T.
            Some(own) if own.scheme.is_given() => own,
            own => scheme_of_step(own, of_script),
        },
        coalition: table.take("coalition")?,
        budget: table.take("budget")?,
        all: table.take_flag("all")?,
        enumerate: table.take_flag("enumerate")?,
        jobs: table.take("jobs")?.unwrap_or_default(),
    })
}

fn attack(table: &mut Table) -> Result<AttackStep, TomlError> {
    let name = table.take("name")?;
    let workers = table.take("workers")?;
    let jobs = table.take("jobs")?.unwrap_or_default();
    table.finish()?;
    Ok(AttackStep { name, workers: table.require("workers", workers)?, jobs })
}

fn expect(table: &mut Table) -> Result<ExpectStep, TomlError> {
    Ok(ExpectStep {
        result: table.take("result")?,
        equals: matrices::take(table, "equals")?,
        plain_product: table.take_flag("plain_product")?,
        within: table.take("within")?,
        workers: table.take("workers")?,
        faulty_workers: table.take("faulty_workers")?,
        spare_for_products: table.take("spare_for_products")?,
        spare_for_data: table.take("spare_for_data")?,
        verdict: table.take_with("verdict", verdict)?,
        bad_coalitions: table.take("bad_coalitions")?,
        live_tests_pass: table.take("live_tests_pass")?,
        leaks: table.take("leaks")?,
        available: table.take("available")?,
    })
}

fn verdict(word: String) -> Result<Verdict, String> {
    match &*word {
        "secure" => Ok(Verdict::Secure),
        "unproven" => Ok(Verdict::Unproven),
        "insecure" => Ok(Verdict::Insecure),
        _ => Err(format!("`verdict`: `{word}` is not one; use secure, unproven or insecure")),
    }
}
