use super::*;
use crate::plan::{Choice, Family, Request, placed};
use crate::proof::{Gate, clear};

/// The gate must notice even a mistake of ours in the matrices that it is handed.
#[test]
fn one_changed_entry_in_any_family_is_refused() {
    use Family::*;
    let mut schemes = vec![];
    for field in ["1009", "auto"].map(|name| name.parse().ok()) {
        for family in
            [Gasp, GaspSmall, GaspBig, Integer, GaspRs, DogRs, Cyclic, Grid, Inner, StandIn]
        {
            for (no_precompute, spare) in [(false, None), (true, None), (false, Some(1))] {
                let k = Some(2);
                let l = (family != Inner).then_some(3);
                let t = Some(3);
                let request =
                    Request { k, l, t, family, no_precompute, spare, field, ..Request::default() };
                schemes.extend(Choice::Planned(request).scheme(None));
            }
        }
    }
    schemes.extend(placed(&Request { t: Some(2), ..Request::default() }, FieldChoice::AUTO, 9, 9));
    assert!(schemes.len() >= 36, "{}", schemes.len());
    for sound in schemes {
        clear(sound.clone(), Gate::default()).unwrap();
        for (part, worker) in (0..4).flat_map(|part| (0..sound.workers()).map(move |w| (part, w))) {
            let mut linear = sound.linear().clone();
            let matrix = &mut [&mut linear.data, &mut linear.masks][part / 2][part % 2];
            let col = worker % matrix.cols();
            matrix.set(worker, col, sound.field.add(matrix.get(worker, col), Scalar::ONE));
            let changed = Scheme {
                linear: linear.into(),
                decoding_fault: OnceLock::new(),
                ..(*sound).clone()
            };
            assert!(clear(changed.into(), Gate::default()).is_err(), "{sound}: {part}, {worker}");
        }
    }
}
