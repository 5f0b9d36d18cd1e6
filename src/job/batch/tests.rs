use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::printout::Printout;
use super::*;
use crate::base::worker::Cancel;

fn submit(batch: &mut Batch) -> Result<u64, CardRefusal> {
    let mut intake = Intake::single(1, batch.drafts());
    intake.card(Ebcdic.bytes("//A JOB"))?;
    Ok(batch.submit(Job::default(), intake.take(), Duration::ZERO).unwrap())
}

/// Prints 150 MiB, and counts its runs.
#[derive(Default)]
struct Verbose(AtomicUsize);

impl Backend for Verbose {
    fn needs_jcl(&self) -> bool {
        false
    }

    fn is_instant(&self, _: &Job) -> bool {
        true
    }

    fn run(&self, _: &Job, _: &mut RecordReader, out: &mut Printout, _: &Cancel) -> io::Result<()> {
        self.0.fetch_add(1, Ordering::Relaxed);
        for _ in 0..150 * 32 {
            out.add(File::Print, &[0; 32 << 10]);
        }
        Ok(())
    }
}

#[test]
fn a_full_memory_refuses_decks_and_runs_no_job_twice() {
    let backend = Arc::new(Verbose::default());
    let mut batch = Batch::open(None, backend.clone(), 10).unwrap();
    for _ in 0..3 {
        submit(&mut batch).unwrap();
    }

    assert_eq!(batch.advance(Duration::ZERO), [1, 2]);
    assert!(batch.advance(Duration::from_secs(60)).is_empty());
    assert_eq!(submit(&mut batch), Err(CardRefusal::Storage(io::ErrorKind::StorageFull)));

    batch.remove(1);
    assert_eq!(batch.advance(Duration::from_secs(61)), [3]);
    assert_eq!(backend.0.load(Ordering::Relaxed), 3);
}

#[test]
fn a_job_starts_only_when_its_acceptance_can_have_been_announced() {
    let spool = tempfile::tempdir().unwrap();
    let mut batch = Batch::open(Some(spool.path()), Arc::new(Embedded), 10).unwrap();
    let commits = batch.commits().unwrap();

    submit(&mut batch).unwrap();
    commits.wait();
    assert!(batch.advance(Duration::ZERO).is_empty());
    assert_eq!(commits.poll(), Some(commits.issued()));
    assert_eq!(batch.advance(Duration::ZERO), [1]);
}

/// An entry as docs/serve.md describes it.
fn journal_entry(body: &[u8]) -> Vec<u8> {
    let mut crc = flate2::Crc::new();
    crc.update(body);
    [&(body.len() as u32).to_be_bytes()[..], &crc.sum().to_be_bytes(), body].concat()
}

#[test]
fn journals_are_carried_out_in_order_up_to_a_torn_entry() {
    let spool = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| fs::write(spool.path().join(name), bytes).unwrap();
    write("spool.json", br#"{"version":1,"last_job":0}"#);
    write("0.draft.new", b"\0\x02\xf1\xc1");
    write("1.draft.new", b"never adopted");
    write("2.json", b"{}");

    let ended =
        b"W1.json\n{\"name\":\"LAST\",\"stage\":\"ended\",\"outputs\":[{\"records\":1},{}]}";
    let mut torn = journal_entry(b"R1.json\n");
    torn[7] ^= 1;
    write("journal-9", &[journal_entry(b"W1.json\n{}"), journal_entry(b"R2.json\n")].concat());
    write(
        "journal-10",
        &[journal_entry(b"A1.print\n0.draft.new"), journal_entry(ended), torn].concat(),
    );

    let batch = Batch::open(Some(spool.path()), Arc::new(Embedded), 10).unwrap();
    assert_eq!(Vec::from_iter(batch.jobs().map(|job| &job.name)), ["LAST"]);
    assert_eq!(batch.read(1, File::Print).unwrap().get(0).unwrap().unwrap(), b"\xf1\xc1");
    drop(batch);
    assert_eq!(fs::read_dir(spool.path()).unwrap().count(), 3);
}

#[test]
fn records_can_be_read_in_any_order() {
    let records: Vec<_> = (0..5000).map(|number| number.to_string().into_bytes()).collect();
    let mut reader = RecordReader::of(&records);

    let mut random = fastrand::Rng::with_seed(12);
    for number in
        [3000, 3001, 1024, 1023, 0, 4999].into_iter().chain((0..50).map(|_| random.usize(..5000)))
    {
        assert_eq!(reader.get(number).unwrap(), Some(&records[number][..]));
    }
    assert_eq!(reader.get(5000).unwrap(), None);
}
