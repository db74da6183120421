use std::sync::Arc;

use sdmm_schemes::plan::{Choice, Dealing, Family, Pool, Ranking, Request, placed};
use sdmm_schemes::problem::{Problem, TomlKeys};
use sdmm_schemes::proof::{Gate, clear};
use sdmm_schemes::scheme::{FieldChoice, Offline, Partition, Scheme};
use sdmm_schemes::{Error, Shape};

fn sizes(k: usize, l: usize, t: usize) -> Request {
    Request { k: Some(k), l: Some(l), t: Some(t), ..Request::default() }
}

fn plan(request: Request) -> Result<Arc<Scheme>, Error> {
    Choice::Planned(request).scheme(None)
}

/// The searches are tested on every row. This follows a sample through points and the gate.
#[test]
fn plans_meet_the_table_of_worker_counts() {
    for line in include_str!("data/worker-counts.csv").lines().skip(1).step_by(13) {
        let row: Vec<usize> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        let [k, l, t, gasp_without, gasp, integer, cyclic, bound] = row[..] else {
            panic!("{line}")
        };
        for (k, l) in [(k, l), (l, k)] {
            let planned = |family, no_precompute| {
                plan(Request { family, no_precompute, ..sizes(k, l, t) }).unwrap()
            };
            assert_eq!(
                [false, true].map(|without| planned(Family::Gasp, without).workers()),
                [gasp, gasp_without]
            );
            assert!(planned(Family::Integer, false).workers() <= integer);
            let auto = planned(Family::Auto, false);
            assert!(
                auto.workers() <= cyclic
                    && auto.lower_bound() == bound
                    && auto.field().bits() == 61
            );
            clear(auto, Gate::default()).unwrap();
        }
    }
}

#[test]
fn a_plan_gives_what_was_asked_and_can_be_proved() {
    for (workers, collusion, spare, no_precompute) in
        [(2, 0.5, 0, false), (10, 0.6, 0, false), (30, 0.9, 1, false), (40, 0.3, 2, true)]
    {
        for workers in [None, Some(workers)] {
            let request = Request {
                workers,
                collusion: Some(collusion),
                spare: Some(spare),
                no_precompute,
                ..Request::default()
            };
            let scheme = plan(request.clone()).unwrap();
            assert!(
                scheme.colluders() as f64 >= collusion * scheme.workers() as f64
                    && request.accepts(&scheme),
                "{scheme}"
            );
            clear(scheme, Gate::default()).unwrap();
        }
    }
    let many_spares = plan(Request { spare: Some(12), ..sizes(4, 4, 4) }).unwrap();
    assert_eq!(clear(many_spares, Gate::default()).unwrap().scheme().spare(), 12);
}

#[test]
fn the_ranking_follows_the_shape_and_says_when_outsourcing_does_not_pay() {
    let ranked = |m, n, p| {
        let request = Request { workers: Some(20), t: Some(1), ..Request::default() };
        Choice::Planned(request).plan(Some(Shape { m, n, p })).unwrap()
    };
    let deep = ranked(500, 1_000_000, 500);
    let flat = ranked(20_000, 500, 20_000);
    assert!(deep.scheme.table().is_none() && flat.scheme.table().is_some());
    assert!(flat.ranking.is_sorted_by(|x, y| x.cost.total_seconds() <= y.cost.total_seconds()));
    assert!(
        flat.ranking[0].cost.pays_overall() && !ranked(50, 50, 50).ranking[0].cost.pays_online()
    );
}

#[test]
fn impossible_requests_are_explained() {
    let default = Request::default;
    let cases = [
        (sizes(0, 1, 1), "K is 0"),
        (sizes(2000, 2000, 1), "limit of 2048"),
        (sizes(usize::MAX, 2, 1), "from 1 to 2048"),
        (
            Request { workers: Some(5), t: Some(5), ..default() },
            "nearest possible is `workers = 6`",
        ),
        (Request { workers: Some(25), ..sizes(4, 4, 4) }, "`workers = 26`"),
        (Request { collusion: Some(0.6), no_precompute: true, ..default() }, "1/2"),
        (Request { collusion: Some(0.99999), ..default() }, "2048 workers"),
        (Request { collusion: Some(f64::NAN), ..default() }, "fraction"),
        (Request { chain: Some(3), ..sizes(4, 4, 2) }, "from 1 to 2"),
        (Request { field: "7".parse().ok(), ..sizes(3, 3, 2) }, "too small"),
        (Request { family: Family::Inner, spare: Some(1), ..default() }, "no spare"),
        (Request { m: Some(0), ..default() }, "M is 0"),
        (Request { m: Some(2048), ..sizes(2048, 2048, 1) }, "K=2048, M=2048, L=2048 and T=1 need"),
        (Request { m: Some(2), family: Family::Gasp, ..default() }, "`family = \"grid\"`"),
        (Request { m: Some(2), family: Family::Inner, ..default() }, "K alone"),
        (Request { m: Some(2), chain: Some(1), ..default() }, "drop `chain`"),
        (Request { m: Some(3), workers: Some(17), ..sizes(2, 2, 4) }, "`workers = 18`"),
    ];
    for (request, cause) in cases {
        let message = plan(request).unwrap_err().explain(&TomlKeys);
        assert!(message.contains(cause) && !message.contains("`T"), "{message}");
    }
}

fn ranked(request: Request) -> Ranking {
    Choice::Planned(request).plan(None).unwrap()
}

#[test]
fn a_plan_of_given_size_shows_the_trade_between_workers_and_the_dealer() {
    // Fewest workers, standing in, and no precomputation.
    for ((k, t), expected) in [
        ((2, 2), [(8, 3), (8, 2), (10, 0)]),
        ((3, 2), [(15, 3), (15, 2), (17, 0)]),
        ((4, 4), [(26, 8), (30, 4), (34, 0)]),
    ] {
        let Ranking { scheme, ranking, .. } = ranked(sizes(k, k, t));
        let shown = [Offline::Products, Offline::StandIn, Offline::Nothing].map(|offline| {
            let best = ranking.iter().find(|ranked| ranked.offline == offline).unwrap();
            (best.workers, best.dealer_products)
        });
        assert_eq!(shown, expected);
        let stand_in = plan(Request { family: Family::StandIn, ..sizes(k, k, t) }).unwrap();
        for (scheme, expected) in [scheme, stand_in].into_iter().zip(expected) {
            assert_eq!((scheme.workers(), scheme.dealer_products()), expected);
            clear(scheme, Gate::Prove { budget: 1 }).unwrap();
        }
    }
}

#[test]
fn dealing_on_the_clock_counts_and_a_store_gets_precomputation() {
    let asked = Request { workers: Some(26), t: Some(4), ..Request::default() };
    let Ranking { scheme, ranking, .. } = ranked(asked.clone());
    assert_eq!(
        (scheme.partition(), scheme.offline()),
        (Partition::Grid { k: 2, m: 3, l: 2 }, Offline::Nothing)
    );
    for offline in [Offline::Products, Offline::StandIn] {
        assert!(ranking.iter().any(|ranked| ranked.offline == offline));
    }
    let demand = Request { must_precompute: true, ..asked.clone() };
    assert!(!demand.accepts(&scheme));
    for request in [demand, Request { dealing: Dealing::Ahead, ..asked }] {
        assert!(ranked(request).ranking.iter().all(|ranked| ranked.offline != Offline::Nothing));
    }
}

#[test]
fn a_job_gets_the_scheme_that_the_plan_shows() {
    for (workers, t) in [(3, 1), (7, 2), (12, 5), (26, 4), (45, 3)] {
        for (m, n, p) in [(3, 3, 3), (900, 900, 900), (20_000, 9_000, 20_000), (64, 99_999, 64)] {
            for (spare, field) in [(None, None), (Some(1), None), (None, "29".parse().ok())] {
                let workers = Some(workers);
                let t = Some(t);
                let shape = Some(Shape { m, n, p });
                let choice =
                    Choice::Planned(Request { workers, t, spare, field, ..Request::default() });
                assert_eq!(choice.scheme(shape), choice.plan(shape).map(|plan| plan.scheme));
            }
        }
    }
}

#[test]
fn a_placed_matrix_takes_the_largest_k_that_its_workers_allow() {
    let on = |workers| Request { workers: Some(workers), t: Some(2), ..Request::default() };
    let pool = Some(Pool { size: 12, colluders: Some(3) });
    let share = Request { collusion: Some(0.6), ..Request::default() };
    // The rows, and then K, T and the workers.
    let cases = [
        (Request { no_precompute: true, ..on(7) }, [100, 2, 2, 7]),
        (on(7), [100, 3, 2, 7]),
        (Request { spare: Some(1), ..on(7) }, [100, 2, 2, 6]),
        (on(50), [4, 4, 2, 9]),
        (Request { pool, ..Request::default() }, [100, 5, 3, 12]),
        (Request { pool, k: Some(1), spare: Some(0), ..share.clone() }, [100, 1, 8, 9]),
        (share, [100, 2, 5, 8]),
    ];
    for (request, [rows, k, t, workers]) in cases {
        let scheme = placed(&request, FieldChoice::AUTO, rows, 10).unwrap();
        let found = (scheme.partition(), scheme.colluders(), scheme.workers());
        assert_eq!(found, (Partition::Outer { k, l: 1 }, t, workers));
        clear(scheme, Gate::default()).unwrap();
    }
    for (request, cause) in [
        (on(2), "`workers = 3`"),
        (Request { l: Some(2), ..on(9) }, "drop `L`"),
        (Request { family: Family::Inner, ..on(9) }, "drop `family`"),
    ] {
        let message = placed(&request, FieldChoice::AUTO, 9, 9).unwrap_err().explain(&TomlKeys);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn placing_pays_for_a_large_matrix_only() {
    let pays_after = |n| {
        let request = Request { workers: Some(7), t: Some(2), ..Request::default() };
        let plan = Choice::Planned(request).plan(Some(Shape { m: n, n, p: 1 })).unwrap();
        plan.placing.unwrap().pays_after
    };
    assert!(pays_after(100).is_none() && pays_after(8192).is_some_and(|count| count > 10));
}

#[test]
fn a_placed_matrix_gets_a_spare_where_its_cluster_has_room() {
    let cluster = |size| Request {
        t: Some(2),
        no_precompute: true,
        pool: Some(Pool { size, colluders: None }),
        ..Request::default()
    };
    // The rows, and then K, the spares and the workers.
    let cases = [
        (cluster(7), [100, 2, 0, 7]),
        (cluster(8), [100, 2, 1, 8]),
        (cluster(13), [100, 5, 0, 13]),
        (cluster(15), [100, 5, 1, 14]),
        (cluster(15), [3, 3, 1, 10]),
        (Request { spare: Some(0), ..cluster(8) }, [100, 2, 0, 7]),
        (Request { spare: Some(0), ..cluster(15) }, [100, 6, 0, 15]),
        (Request { spare: Some(2), ..cluster(8) }, [100, 1, 2, 7]),
        (Request { k: Some(6), ..cluster(15) }, [100, 6, 0, 15]),
        (Request { k: Some(1), ..cluster(15) }, [100, 1, 1, 6]),
        (Request { workers: Some(7), ..cluster(8) }, [100, 2, 0, 7]),
        (Request { workers: Some(8), pool: None, ..cluster(8) }, [100, 2, 0, 7]),
    ];
    for (request, [rows, expected @ ..]) in cases {
        let scheme = placed(&request, FieldChoice::AUTO, rows, 2).unwrap();
        assert_eq!([scheme.partition().grid()[0], scheme.spare(), scheme.workers()], expected);
        clear(scheme, Gate::default()).unwrap();
    }
    // F_5 has four points, all of which this scheme needs without a spare.
    let tiny = FieldChoice::Exactly("5".parse().unwrap());
    let request = Request { k: Some(1), t: Some(3), no_precompute: false, ..cluster(9) };
    assert_eq!(placed(&request, tiny, 9, 2).unwrap().spare(), 0);
}

fn grid([k, m, l]: [usize; 3], t: usize) -> Request {
    Request { m: Some(m), ..sizes(k, l, t) }
}

/// The gate proves privacy, and runs each scheme on random blocks against their plain product.
#[test]
fn plans_meet_every_row_of_the_table_of_grids() {
    let mut beaten = 0;
    for line in include_str!("data/grid-tables.csv").lines().skip(1) {
        let cells: Vec<&str> = line.split(',').collect();
        let [k, m, l, t, workers] = [0, 1, 2, 3, 5].map(|at| cells[at].parse().unwrap());
        let no_precompute = cells[4] == "false";
        for (blocks, family) in [([k, m, l], Family::Grid), ([l, m, k], Family::Auto)] {
            let request = Request { no_precompute, family, ..grid(blocks, t) };
            let scheme = plan(request.clone()).unwrap();
            assert_eq!(scheme.partition().grid(), blocks);
            assert!(scheme.workers() <= workers && request.accepts(&scheme), "{line}: {scheme}");
            assert_eq!(scheme.offline() == Offline::Nothing, no_precompute);
            beaten += usize::from(family == Family::Grid && scheme.workers() < workers);
            clear(scheme, Gate::Prove { budget: 1 }).unwrap();
        }
    }
    assert!(beaten >= 5, "{beaten}");
}

#[test]
fn grids_of_every_kind_are_proved_with_spares_and_in_any_field() {
    let kinds = [(Family::Grid, false), (Family::Grid, true), (Family::StandIn, false)];
    for (blocks, t) in [([1, 3, 1], 2), ([2, 2, 2], 1), ([1, 2, 3], 5), ([3, 3, 2], 4)] {
        for (family, no_precompute) in kinds {
            let request = Request { family, no_precompute, ..grid(blocks, t) };
            let fewest = plan(request.clone()).unwrap().workers();
            for (spare, field) in [(1, "auto"), (3, "auto"), (30, "auto"), (0, "m61"), (2, "1019")]
            {
                let field = field.parse().ok();
                let request = Request { spare: Some(spare), field, ..request.clone() };
                let Ranking { scheme, ranking, .. } = ranked(request.clone());
                assert!(request.accepts(&scheme) && scheme.workers() >= fewest, "{scheme}");
                assert_eq!(ranking[0].dealer_products, scheme.dealer_products(), "{scheme}");
                clear(scheme, Gate::Prove { budget: 1 }).unwrap();
            }
        }
    }
    for (blocks, t) in [([5, 4, 4], 6), ([3, 7, 9], 40)] {
        clear(plan(grid(blocks, t)).unwrap(), Gate::Prove { budget: 1 }).unwrap();
    }
}

/// No partition that can be asked for by its sizes is cheaper than the one that the planner finds.
#[test]
fn the_planner_finds_the_cheapest_grid_for_the_shape() {
    let shapes = ["4096x4096x4096", "30000x30000x30000", "9000x40000x2000", "300x300x9000"];
    for (workers, t, spare) in [(18, 2, 0), (26, 4, 0), (33, 1, 1)] {
        let asked = Request {
            workers: Some(workers),
            t: Some(t),
            spare: Some(spare),
            no_precompute: true,
            ..Request::default()
        };
        let all_blocks = (1..=workers).flat_map(|k| {
            (2..=workers / k).flat_map(move |m| (1..=workers / k / m).map(move |l| [k, m, l]))
        });
        let sized =
            |[k, m, l]: [usize; 3]| Request { k: Some(k), m: Some(m), l: Some(l), ..asked.clone() };
        let grids: Vec<_> = all_blocks.filter_map(|blocks| plan(sized(blocks)).ok()).collect();
        for shape in shapes.map(|shape| shape.parse().unwrap()) {
            let seconds =
                |scheme| Ranking::of(scheme, shape, &asked).ranking[0].cost.total_seconds();
            let chosen = Choice::Planned(asked.clone()).scheme(Some(shape)).unwrap();
            let least = grids.iter().cloned().map(seconds).fold(f64::INFINITY, f64::min);
            assert!(seconds(chosen.clone()) <= least, "{shape}: {chosen}");
        }
    }
}

#[test]
fn k_and_l_without_m_leave_the_shared_dimension_whole() {
    let within = Request { workers: Some(26), t: Some(4), ..Request::default() };
    let blocks = |request| plan(request).unwrap().partition().grid();
    assert_eq!(blocks(Request { k: Some(2), l: Some(2), ..within.clone() }), [2, 1, 2]);
    assert_eq!(blocks(Request { l: Some(2), ..within.clone() })[1], 1);
    assert_eq!(blocks(Request { m: Some(1), ..within.clone() })[1], 1);
    assert!(!matches!(
        plan(Request { k: Some(2), ..within.clone() }).unwrap().partition(),
        Partition::Grid { .. }
    ));
    assert_eq!(
        blocks(Request { k: Some(2), l: Some(2), family: Family::Grid, ..within }),
        [2, 3, 2]
    );
    assert_eq!(blocks(Request { m: Some(3), ..Request::default() }), [1, 3, 1]);
}

#[test]
fn chained_tables_are_chosen_where_they_save_workers_and_can_be_proved() {
    let without = |k, l, t| plan(Request { no_precompute: true, ..sizes(k, l, t) }).unwrap();
    for (k, l, workers) in [(8, 4, 65), (4, 8, 65), (6, 6, 72)] {
        let scheme = without(k, l, 6);
        assert!(scheme.family().ends_with("-rs") && scheme.workers() == workers, "{scheme}");
    }
    // DOG takes 88 here, whose coalitions of six are more than the budget.
    assert_eq!(without(7, 7, 6).workers(), 89);
}

/// The other count is the one that 0.1.0 chose.
#[test]
fn k_or_l_alone_keeps_its_scheme() {
    let on = |workers| Request { workers: Some(workers), t: Some(1), ..Request::default() };
    for (request, blocks) in [
        (Request { k: Some(3), ..on(27) }, [3, 1, 4]),
        (Request { k: Some(6), ..on(40) }, [6, 1, 3]),
        (Request { l: Some(1), ..on(14) }, [5, 1, 1]),
    ] {
        assert_eq!(plan(request).unwrap().partition().grid(), blocks);
    }
}
