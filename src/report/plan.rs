//! A plan: the scheme, its table, and what it and its rivals cost.

use sdmm_schemes::plan::{PlacingCost, Ranked, Ranking};
use sdmm_schemes::proof::{DEFAULT_BUDGET, Findings, Verdict, budget_for, quick_audit};
use sdmm_schemes::scheme::{Offline, Partition};
use sdmm_schemes::tables::PaperFacts;
use serde_json::{Value, json};

use super::pictures::{Colour, Drawing, terminal_table};
use super::{bytes, columns, merged, partition_json, points, scaled, scheme_json, seconds};

/// What `sdmm plan` reports.
#[derive(Clone, Debug)]
pub(crate) struct PlanReport {
    pub plan: Ranking,
    /// What an audit that takes only a moment found.
    audit: Findings,
    /// The paper's results for these sizes, if they were asked for.
    pub paper: Option<PaperFacts>,
}

/// What the gate would say of the scheme.
#[derive(Clone, Copy)]
enum Standing {
    Proved,
    /// Its proof takes too long for a plan, but is within the budget of a job.
    NotProvedYet,
    PastBudget,
    Undecodable,
    Insecure,
}

/// Which phases of a job end sooner than a local product, from the least gain to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Gain {
    Nothing,
    Online,
    Overall,
}

/// One row of a ranking.
pub(super) fn ranked_json(ranked: &Ranked) -> Value {
    let costs = json!({
        "family": ranked.family,
        "workers": ranked.workers,
        "precompute": ranked.offline != Offline::Nothing,
        "dealer_products": ranked.dealer_products,
        "cost": ranked.cost,
    });
    merged(partition_json(ranked.partition), costs)
}

impl PlanReport {
    pub fn new(plan: Ranking) -> Self {
        Self { audit: quick_audit(&plan.scheme), plan, paper: None }
    }

    /// The scheme's table, if it has one.
    pub fn drawing(&self) -> Option<Drawing<'_>> {
        let scheme = &self.plan.scheme;
        let (table, _) = scheme.table()?;
        Some(Drawing {
            table,
            partition: scheme.partition(),
            precompute: scheme.offline().counted(),
        })
    }

    fn standing(&self) -> Standing {
        let budget = budget_for(self.plan.scheme.field().width(), DEFAULT_BUDGET);
        match self.audit.verdict() {
            Verdict::Insecure => Standing::Insecure,
            _ if !self.audit.decodable => Standing::Undecodable,
            Verdict::Secure => Standing::Proved,
            Verdict::Unproven if self.audit.coalitions <= budget as f64 => Standing::NotProvedYet,
            Verdict::Unproven => Standing::PastBudget,
        }
    }

    /// What outsourcing gains on a local product that takes this long. A scheme that no job will
    /// run gains nothing.
    fn gain_on(&self, local_seconds: f64) -> Gain {
        let cost = self.plan.ranking[0].cost;
        match self.standing() {
            Standing::Insecure | Standing::Undecodable | Standing::PastBudget => Gain::Nothing,
            _ if cost.total_seconds() < local_seconds => Gain::Overall,
            _ if cost.online_seconds < local_seconds => Gain::Online,
            _ => Gain::Nothing,
        }
    }

    pub fn json(&self) -> Value {
        let Ranking { scheme, chain, shape, link_speed, ranking, placing } = &self.plan;
        let table = scheme.table().map(|(table, _)| {
            json!({
                "chain": chain,
                "order": table.order,
                "alpha_data": table.alpha_data,
                "alpha_mask": table.alpha_mask,
                "beta_data": table.beta_data,
                "beta_mask": table.beta_mask,
                "points": points(scheme),
            })
        });
        let cost = ranking[0].cost;
        let on_exact = self.gain_on(cost.local_seconds);
        let on_floats = self.gain_on(cost.float_seconds);
        let rest = json!({
            "dealer_products": ranking[0].dealer_products,
            "lower_bound": scheme.lower_bound(),
            "verdict": self.audit.verdict(),
            "decodable": self.audit.decodable,
            "shape": shape,
            "link_speed": link_speed,
            "cost": cost,
            "pays_online": on_exact >= Gain::Online,
            "pays_overall": on_exact == Gain::Overall,
            "pays_online_against_floats": on_floats >= Gain::Online,
            "pays_overall_against_floats": on_floats == Gain::Overall,
            "ranking": ranking.iter().map(ranked_json).collect::<Vec<_>>(),
            "placed": placing,
        });
        let paper = self.paper.as_ref().map(|facts| json!({ "paper": facts }));
        [table, Some(rest), paper].into_iter().flatten().fold(scheme_json(scheme), merged)
    }

    pub fn text(&self, colour: Colour) -> String {
        let scheme = &self.plan.scheme;
        let chain = self.plan.chain.map(|r| format!(", r={r}")).unwrap_or_default();
        let mut text = format!("scheme   {scheme}{chain}\nprivacy  {}", self.privacy());
        if let Some(drawing) = self.drawing() {
            // The paper's bound is for tables that leave the shared dimension whole.
            if let Partition::Outer { .. } = drawing.partition {
                let bound = scheme.lower_bound();
                let gap = (scheme.workers() - scheme.spare()) as i64 - bound as i64;
                text += &format!(
                    "\nbound    no integer table takes fewer than {bound} workers; the gap is {gap}"
                );
            }
            text += &format!("\n\n{}", terminal_table(drawing, colour));
        }
        let advice =
            [self.trade(), Some(self.verdicts()), self.plan.placing.map(|x| self.placing(x))];
        let advice: Vec<String> = advice.into_iter().flatten().collect();
        let paper = self.paper.as_ref().map(|facts| format!("\n\n{facts}")).unwrap_or_default();
        format!("{text}\n\n{}\n\n{}{paper}", self.costs(), advice.join("\n"))
    }

    /// What is known of the scheme's privacy, in words.
    fn privacy(&self) -> String {
        let Findings { coalition_size, coalitions, .. } = self.audit;
        match self.standing() {
            Standing::Proved => format!("proved for every coalition of {coalition_size}"),
            Standing::NotProvedYet => {
                format!("not proved yet: each job first examines all {coalitions:.2e} coalitions")
            }
            Standing::PastBudget => format!(
                "unproven: {coalitions:.2e} coalitions are past the budget, so jobs will refuse it"
            ),
            Standing::Undecodable => "it cannot be decoded; see `sdmm audit`".into(),
            Standing::Insecure if self.audit.decodable => "INSECURE; see `sdmm audit`".into(),
            Standing::Insecure => "INSECURE, and it cannot be decoded; see `sdmm audit`".into(),
        }
    }

    /// The table of what the scheme, its rivals and a local product cost.
    fn costs(&self) -> String {
        let Ranking { shape, link_speed, ranking, .. } = &self.plan;
        let header = [
            "", "workers", "products", "upload", "download", "worker", "user", "dealer", "bundle",
            "online", "offline",
        ];
        let row =
            |Ranked { family, partition, offline, workers, dealer_products, cost }: &Ranked| {
                let products = if *offline == Offline::Nothing {
                    "none".into()
                } else {
                    dealer_products.to_string()
                };
                let mut row = vec![format!("{family} {partition}"), workers.to_string(), products];
                row.extend([cost.bytes_up, cost.bytes_down].map(bytes));
                row.extend([cost.worker_work, cost.user_work, cost.dealer_work].map(scaled));
                row.push(bytes(cost.bundle_bytes));
                row.extend([cost.online_seconds, cost.offline_seconds].map(seconds));
                row
            };
        let cost = ranking[0].cost;
        let local = |name: &str, time| {
            header.map(|column| match column {
                "" => name.into(),
                "user" => scaled(cost.local_work),
                "online" => seconds(time),
                _ => String::new(),
            })
        };
        let mut rows: Vec<Vec<String>> = vec![header.map(Into::into).into()];
        rows.extend(ranking.iter().map(row));
        rows.push(local("multiplying locally", cost.local_seconds).into());
        rows.push(local("the same in floats", cost.float_seconds).into());
        format!(
            "Modelled for {shape} on a {}bit/s link. The first row is the plan.\nWork is in \
             multiply-adds, and products are the dealer's, each the size of one worker's.\n{}",
            scaled(*link_speed),
            columns(&rows)
        )
    }

    /// The best of each kind, if there is more than one.
    fn trade(&self) -> Option<String> {
        let best = |offline| self.plan.ranking.iter().find(|ranked| ranked.offline == offline);
        let describe = |Ranked { partition, offline, workers, dealer_products, .. }: &Ranked| {
            let kind = match offline {
                Offline::Products => "with precomputation",
                Offline::StandIn => "the dealer standing in",
                Offline::Nothing => "without precomputation",
            };
            format!("  {kind:<22}  {partition}: workers {workers}, products {dealer_products}")
        };
        let kinds = [Offline::Products, Offline::StandIn, Offline::Nothing];
        let lines: Vec<_> = kinds.into_iter().filter_map(best).map(describe).collect();
        (lines.len() > 1).then(|| format!("The best of each kind:\n{}", lines.join("\n")))
    }

    /// What placing A would cost instead, and when that would pay.
    fn placing(&self, cost: PlacingCost) -> String {
        let verdict = match cost.pays_after {
            Some(1) => "it pays after 1 product".into(),
            Some(count) => format!("it pays after {count} products"),
            None => "it never pays".into(),
        };
        format!(
            "Placing A on {} workers{} sends {}, for {} of your CPU. Each product with a {} matrix then\n\
             moves {} and takes {}, against {} for plain floats: {verdict}.",
            cost.workers,
            if cost.precompute { " with a store" } else { "" },
            bytes(cost.place_bytes),
            seconds(cost.place_seconds),
            format_args!("{}x{}", self.plan.shape.n, self.plan.shape.p),
            bytes(cost.product_bytes),
            seconds(cost.product_seconds),
            seconds(cost.plain_seconds),
        )
    }

    /// Whether outsourcing pays, against an exact product and against a rounded one.
    fn verdicts(&self) -> String {
        let refusal = |why| format!("No job will run on this scheme, since {why}.");
        let proviso = match self.standing() {
            Standing::Proved => "",
            Standing::NotProvedYet => {
                "\nThat holds only if the proof succeeds, and leaves out its time."
            }
            Standing::PastBudget => {
                return refusal("it cannot be proved within the default budget");
            }
            Standing::Undecodable => return refusal("it does not decode"),
            Standing::Insecure => return refusal("it is not private"),
        };
        let verdict = |rival: &str, local_seconds| match self.gain_on(local_seconds) {
            Gain::Overall => {
                format!("Outsourcing pays against {rival}, even with the offline phase counted.")
            }
            Gain::Online => {
                format!(
                    "Outsourcing pays against {rival} only if the offline phase runs in idle time."
                )
            }
            Gain::Nothing => {
                format!("Outsourcing does not pay against {rival}: multiplying locally is faster.")
            }
        };
        let cost = self.plan.ranking[0].cost;
        let exact = verdict("sdmm's exact kernel", cost.local_seconds);
        let rounded = verdict("plain floats", cost.float_seconds);
        format!("{exact}\n{rounded}{proviso}")
    }
}
