//! Matrix files as people have them, through the command line and scripts.

use std::process::Command;

use ark_std::rand::rngs::StdRng;
use ark_std::rand::seq::SliceRandom;
use ark_std::rand::{Rng, SeedableRng};

use crate::support::{Folder, MULTIPLY, examples, files_under};

/// The product of two files, in which ` / ` is a line end, and what went to standard error.
#[track_caller]
fn product(a: &str, b: &str, flags: &str) -> (String, String) {
    let folder = Folder::new();
    folder.write("a.csv", a.replace(" / ", "\n"));
    folder.write("b.csv", b.replace(" / ", "\n"));
    let output = folder.command(&format!("{MULTIPLY} {flags}")).output().unwrap();
    let notes = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{notes}");
    (folder.read("c.csv").trim_end().replace('\n', " / "), notes)
}

fn floats(table: &str) -> Vec<f64> {
    table.split([',', '\n', ' ']).filter_map(|cell| cell.parse().ok()).collect()
}

/// Runs a shell command in the folder, with the binary as `$0`.
fn shell(folder: &Folder, script: &str) -> std::process::Output {
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_sdmm")]).current_dir(folder.path(""));
    command.output().unwrap()
}

#[test]
fn headers_and_comments_say_what_the_numbers_mean() {
    let sparse = "# name: A / # type: sparse matrix / # nnz: 2 / # rows: 3 / # columns: 3 / \
                  1 2 5 / 3 3 7";
    assert_eq!(product(sparse, "1 / 1 / 1", "").0, "5 / 0 / 7");
    let filtered = r#""a" "b" / "2" 1 3 / "5" 2 4"#;
    assert_eq!(product(filtered, filtered, "--transpose-a").0, ",a,b / a,5,11 / b,11,25");
    assert_eq!(product(r#""2020","2021" / 1,2 / 3,4"#, "1 / 1", "").0, "3 / 7");
    let twice = "%%MatrixMarket matrix coordinate integer general / 1 1 2 / 1 1 2 / 1 1 3";
    let (sum, notes) = product(twice, "1", "");
    assert!(sum == "5" && notes.contains("summed"));
}

#[test]
fn labels_are_matched_if_they_are_the_same_set() {
    let (matched, notes) = product("x,y,z / 1,2,3", ",w / y,10 / z,100 / x,1", "");
    assert!(matched == "w / 321" && !notes.contains("position"));
    assert_eq!(
        product(",v / x,1 / y,2", "y,x / 10,1", "--transpose-a --transpose-b").0,
        "\"v\",21"
    );
    for (a, b) in [("x,y / 1,2", ",w / y,10 / q,1"), ("x,x,y / 1,2,0", ",w / x,10 / y,1 / x,5")] {
        let (by_position, notes) = product(a, b, "");
        assert!(by_position == "w / 12" && notes.contains("matched by position"), "{a}");
    }
}

const FLOWERS: &str = "id,length,width,species / 1,5,3,setosa / 2,7,2,versicolor";

#[test]
fn columns_are_chosen_for_both_inputs_or_for_one() {
    for flags in [
        "--drop id,species",
        "--columns 2,width",
        "--drop 1 --drop 4",
        "--drop-a 1,4 --columns 2,3",
    ] {
        let (gram, _) = product(FLOWERS, FLOWERS, &format!("--transpose-a {flags}"));
        assert_eq!(gram, ",length,width / length,74,29 / width,29,13", "{flags}");
    }
    assert_eq!(product(FLOWERS, "10 / 1", "--columns-a width,length").0, "35 / 27");

    let folder = Folder::new();
    folder.write("a.csv", FLOWERS.replace(" / ", "\n"));
    folder.fails(
        MULTIPLY,
        2,
        "column(s) `species`; correct them, or leave them out with --drop-a species",
    );
    folder.fails(&format!("{MULTIPLY} --drop id,species"), 2, "--drop-a and --drop-b");
    folder.fails(&format!("{MULTIPLY} --drop 1 --columns 2"), 2, "cannot be used with");
}

#[test]
fn scripts_choose_columns_match_labels_and_write_bounds() {
    let folder = Folder::new();
    folder.write("a.csv", FLOWERS.replace(" / ", "\n"));
    folder.write("b.csv", ",w\nwidth,10\nlength,1\n");
    let script = |keys: &str| {
        let multiply = format!(
            "[[steps]]\ndo = \"multiply\"\na = {{ file = \"a.csv\"{keys} }}\nb = \"b.csv\"\n\
             bounds = \"e.csv\"\n"
        );
        let expect = "[[steps]]\ndo = \"expect\"\nequals = [[35], [27]]\nplain_product = true\n";
        folder.write("s.toml", format!("version = 1\n{multiply}{expect}"));
    };
    for keys in [r#", drop = [1, "species"]"#, r#", columns = "length,width", header = "yes""#] {
        script(keys);
        folder.ok("run s.toml");
        assert_eq!(floats(&folder.read("e.csv")), [0.0, 0.0]);
    }
    script("");
    folder.fails("run s.toml", 2, "`drop = \"species\"`");
}

#[test]
fn each_entry_has_a_bound_of_its_own() {
    let folder = Folder::new();
    folder.write("a.csv", "big,small\n333333.3,0.1\n142857.1,0.03\n");
    let gram = "multiply a.csv a.csv --transpose-a -o c.csv";
    folder.fails(&format!("{gram} --bounds ./c.csv"), 2, "overwrite the product");
    folder.fails(&format!("{gram} --bounds nowhere/e.csv"), 2, "folder does not exist");
    let report = folder.ok(&format!("{gram} --bounds e.csv"));
    assert!(folder.read("e.csv").starts_with(",big,small\nbig,"));
    let found = floats(&folder.read("c.csv"));
    let bounds = floats(&folder.read("e.csv"));
    let exact = [131_519_239_909.3, 37_619.043, 37_619.043, 0.0109];
    assert!((0..4).all(|at| (found[at] - exact[at]).abs() <= bounds[at]));
    assert!(bounds[3] < 1e-10 && report["error_bound"].as_f64().unwrap() >= bounds[0]);
    assert_eq!(report["digits"], 8);
}

#[test]
fn extreme_decimals_are_multiplied_or_refused() {
    let (found, _) = product("1e308,1e308", "1e-300 / 1e-300", "");
    assert!((floats(&found)[0] - 2e8).abs() < 1.0);
    let folder = Folder::new();
    folder.write("a.csv", "0");
    let zeros = "multiply a.csv a.csv -o c.csv --numbers decimal --field 3 -K 1 -L 1 -T 1";
    folder.fails(zeros, 2, "too small");
}

#[test]
fn what_grows_past_a_limit_is_refused_in_little_memory_and_spends_nothing() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 2x2x2");
    assert!(shell(&folder, "gzip -c a.csv > a.csv.gz").status.success());
    assert_eq!(folder.ok("multiply a.csv.gz b.csv -o d.csv")["rows"], 2);

    let piece = shell(&folder, "head -c 8388608 /dev/zero | tr '\\0' 1 | gzip").stdout;
    folder.write("bomb.csv.gz", piece.repeat(512));
    for (name, size) in [("vast.mtx", 1_000_000), ("large.mtx", 16_000)] {
        let banner = "%%MatrixMarket matrix coordinate real general";
        folder.write(name, format!("{banner}\n{size} {size} 1\n1 1 1\n"));
    }
    for name in ["bomb.csv.gz", "vast.mtx", "large.mtx"] {
        let capped = format!("ulimit -d 600000; \"$0\" multiply {name} b.csv -o c.csv --store s");
        let output = shell(&folder, &capped);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains("too large"), "{message}");
        assert_eq!(message.contains("1 GiB"), name.ends_with("gz"));
    }
    assert_eq!(folder.available(), 1);
}

#[test]
fn a_line_in_doubt_is_named_with_the_flag_that_reads_it_rightly() {
    let gram = |table, flags: &str| product(table, table, &format!("--transpose-a {flags}"));
    let pivot = "user,11,25 / al,1,2 / bo,3,4";
    let (_, notes) = gram(pivot, "");
    assert!(notes.contains("line 1") && notes.contains("--header-a yes"), "{notes}");
    let (found, notes) = gram(pivot, "--header yes");
    assert!(found == ",'11,'25 / '11,10,14 / '25,14,20" && !notes.contains("warning"), "{found}");

    assert_eq!(product("sales,sales / 2023,2024 / 1,2 / 3,4", "1 / 1", "").0, "3 / 7");
    let doses = "dose,dose / 10,20 / 1,2 / 3,4";
    assert!(product(doses, "1 / 1", "").1.contains("--header-rows-a 2"));
    assert_eq!(product(doses, "1 / 1", "--header-rows-a 2").0, "3 / 7");

    let words = r#"a 1 / "b 2 / c 3 / d" 4 / e 5"#;
    assert_eq!(gram(words, "").0, "55");
    assert_eq!(gram(words, "--quotes yes").0, "42");
}

#[test]
fn an_array_is_named_on_the_command_line_and_in_a_script() {
    let folder = Folder::new();
    let fixture = examples().with_file_name("formats/tests/matrix_files/fixtures/two.npz");
    folder.write("m.npz", std::fs::read(fixture).unwrap());
    folder.fails("multiply m.npz b.csv -o c.csv", 2, "`weight`, `bias`; name one with --array-a");
    folder.ok("multiply a.csv m.npz -o d.csv --array weight");
    assert_eq!(folder.read("d.csv"), "-7,8,257\n-13,14,517\n");
    let multiply = "do = 'multiply'\na = 'a.csv'\nb = { file = 'm.npz', array = 'weight' }";
    let expect = "do = 'expect'\nequals = [[-7, 8, 257], [-13, 14, 517]]";
    folder.write("s.toml", format!("version = 1\n[[steps]]\n{multiply}\n[[steps]]\n{expect}\n"));
    folder.ok("run s.toml");
}

#[test]
fn a_no_break_space_in_a_script_or_a_cluster_file_is_named() {
    let folder = Folder::new();
    folder.write("s.toml", "version = 1\n[[steps]]\n\u{A0}do = 'multiply'\n");
    folder.fails("run s.toml", 2, "line 3: column 1 has a no-break space");
    folder.write("w.toml", "insecure_plaintext = true\nworkers = ['127.0.0.1:1\u{A0}']\n");
    folder.fails("cluster check w.toml", 2, "no-break space");
}

#[test]
fn a_parquet_file_that_trips_its_decoder_is_refused_as_damaged() {
    let folder = Folder::new();
    for name in ["claims_many_lengths", "no_dictionary", "text_past_its_page", "wrong_page_type"] {
        let seed = examples().with_file_name("fuzz/seeds/parquet").join(name);
        folder.write("a.csv", std::fs::read(seed).unwrap());
        folder.fails(MULTIPLY, 2, "cut short or damaged");
    }
}

/// Runs a script that makes `out/c.csv` impossible to replace, and then a product, both under
/// `launcher`. The product must be refused for this cause, with its bundle unspent.
#[track_caller]
fn output_is_refused_in_time(launcher: &str, script: &str, cause: &str) {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 2x2x2");
    let multiply = "multiply a.csv b.csv -o out/c.csv --store s";
    let inner = format!("mkdir out; {script} \"$0\" {multiply}");
    let output = shell(&folder, &format!("{launcher} sh -ec '{inner}' \"$0\""));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && message.contains(cause), "{script}: {message}");
    assert_eq!(folder.available(), 1, "{script}");
}

#[test]
#[ignore = "needs mounts in a user namespace"]
fn an_output_on_a_mount_that_cannot_take_it_spends_no_bundle_needs_mounts() {
    for (script, cause) in [
        ("touch out/c.csv other; mount --bind other out/c.csv;", "mount point"),
        ("mount -t tmpfs -o ro none out;", "read-only"),
        ("mount -t tmpfs -o size=4k none out; head -c 4096 /dev/zero > out/all;", "No space"),
    ] {
        output_is_refused_in_time("unshare -rm", script, cause);
    }
}

#[test]
#[ignore = "needs mounts in a user namespace"]
fn a_product_that_its_disk_has_no_room_for_spends_no_bundle_needs_mounts() {
    let small = "mount -t tmpfs -o size=8k none out; seq 100 > a.csv; seq -s , 100 > b.csv;";
    output_is_refused_in_time("unshare -rm", small, "No space");
}

#[test]
fn a_transcript_that_cannot_be_written_spends_no_bundle() {
    let folder = Folder::new();
    folder.ok("precompute --store s --shape 2x2x2");
    std::fs::create_dir_all(folder.path("t/worker-1-b.csv")).unwrap();
    for (transcript, cause) in [("t", "not a file"), ("c.csv", "have one name")] {
        let multiply = format!("multiply a.csv b.csv -o c.csv --store s --transcript {transcript}");
        folder.fails(&multiply, 2, cause);
    }
    assert_eq!(folder.available(), 1);
}

#[test]
fn limits_on_the_process_are_named() {
    let folder = Folder::new();
    for (script, cause) in [
        ("\"$0\" plan --json > /dev/full", "its report cannot be written"),
        ("ulimit -n 5; \"$0\" multiply a.csv b.csv -o c.csv", "Too many open files"),
    ] {
        let output = shell(&folder, script);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{message}");
        assert!(message.contains(cause) && !message.contains("panicked"), "{message}");
    }
}

#[test]
#[ignore = "needs root, chattr and setpriv"]
fn an_output_that_flags_or_a_sticky_folder_protect_spends_no_bundle_needs_root() {
    // The flags go with the tmpfs, so that the folder can be removed.
    let start = "mount -t tmpfs none out; touch out/c.csv;";
    for (script, cause) in [
        ("chattr +i out/c.csv;", "file is immutable"),
        ("chattr +a out/c.csv;", "file is immutable or append-only"),
        ("chattr +i out;", "folder is immutable"),
        ("rm out/c.csv; chattr +a out;", "folder is immutable or append-only"),
        (
            "chmod 666 out/c.csv; chown 4321 out out/c.csv; chmod 1777 out; \
             setpriv --bounding-set -fowner,-chown",
            "sticky bit",
        ),
    ] {
        output_is_refused_in_time("unshare -m", &format!("{start} {script}"), cause);
    }
}

#[path = "../../fuzz/src/lib.rs"]
mod parsers;

/// Changes a few bytes, or copies a piece of one seed into another.
fn mutated(seeds: &[Vec<u8>], rng: &mut StdRng) -> Vec<u8> {
    let mut bytes = seeds.choose(rng).unwrap().clone();
    for _ in 0..rng.gen_range(1..4) {
        let start = rng.gen_range(0..=bytes.len());
        let end = bytes.len().min(start + [0, 1, 1, 1, 5][rng.gen_range(0..5)]);
        let other = seeds.choose(rng).unwrap();
        let piece = match rng.gen_range(0..4) {
            0 => vec![rng.r#gen()],
            1 => other
                .iter()
                .skip(rng.gen_range(0..other.len()))
                .take(rng.gen_range(0..9))
                .copied()
                .collect(),
            _ => vec![*b"\x0001239 ,;.-e\"\n#".choose(rng).unwrap()],
        };
        bytes.splice(start..end, piece);
    }
    bytes
}

#[test]
fn every_parser_survives_mutations_of_its_seeds() {
    let checks = [
        ("table", parsers::table as fn(&[u8]) -> bool, 5000),
        ("octave", parsers::octave, 3000),
        ("market", parsers::market, 3000),
        ("npy", parsers::npy, 3000),
        ("word2vec", parsers::word2vec, 2000),
        ("linbox", parsers::linbox, 2000),
        ("npz", parsers::npz, 1000),
        ("safetensors", parsers::safetensors, 2000),
        ("parquet", parsers::parquet, 2000),
        ("label", parsers::label, 2000),
        ("shares", parsers::shares, 2000),
    ];
    for (name, check, cases) in checks {
        let mut paths = files_under(&examples().with_file_name("fuzz/seeds").join(name));
        paths.sort();
        let seeds: Vec<_> = paths.iter().map(|path| std::fs::read(path).unwrap()).collect();
        assert!(seeds.iter().filter(|seed| check(seed)).count() >= 2, "{name}");
        let mut rng = StdRng::seed_from_u64(1);
        let accepted = (0..cases).filter(|_| check(&mutated(&seeds, &mut rng))).count();
        assert!((20..cases - 20).contains(&accepted), "{name} accepted {accepted}");
    }
}
