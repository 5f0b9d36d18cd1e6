//! Runs conformance cases against one of our own servers, where all must pass.

use serde_json::Value;

use super::Run;

/// How often a case may end with a warning or a skip before that counts.
const TRIES: usize = 3;

/// Runs cases, and returns the last JSON object of each. None may fail, warn or be skipped, except
/// that those for which `may_skip` holds may be skipped.
///
/// `conform` runs the command with `--format jsonl`, and with its argument to select the cases. Some
/// cases race a command against a job or a transfer, and warn or skip if the command comes too late.
/// A loaded machine can cause that, so such a case is run again. A case that fails is not.
#[track_caller]
pub fn assert_cases_pass(
    selection: &str,
    may_skip: impl Fn(&str) -> bool,
    conform: impl Fn(&str) -> Run,
) -> Vec<Value> {
    let run = conform(selection);
    let mut cases = cases_of(&run);
    assert_eq!(run.code, 0, "{}", run.err);

    for case in &mut cases {
        let id = case["id"].as_str().unwrap().to_owned();
        let is_good =
            |case: &Value| case["warnings"] == 0 && (case["result"] == "pass" || may_skip(&id));

        // Named by its id, a slow case would run, and take minutes.
        let is_slow = case["reason"].as_str().is_some_and(|reason| reason.contains("--slow"));

        for _ in 1..TRIES {
            if !is_good(case) && !is_slow {
                *case = cases_of(&conform(&format!("--only {id}"))).remove(0);
            }
        }
        assert!(is_good(case), "{case:#}");
    }
    cases
}

/// The objects of a run's cases, of which there is at least one, and none that failed.
#[track_caller]
fn cases_of(run: &Run) -> Vec<Value> {
    let mut cases = run.json();
    cases.retain(|line| line["type"] == "case");

    let failed: Vec<_> = cases.iter().filter(|case| case["result"] == "fail").collect();
    assert!(!cases.is_empty() && failed.is_empty(), "{failed:#?}{}", run.err);
    cases
}
