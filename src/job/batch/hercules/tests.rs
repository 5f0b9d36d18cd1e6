//! The parts that need no sockets. The separators are written from the columns in the manual.

use std::fs;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::deck::Deck;
use super::growing::{GrowingFile, News};
use super::ledger::{Entry, Ledger};
use super::lines::Lines;
use super::separator::Separator;
use super::splitter::Activity::{self, Paused, Printing, Stopped};
use super::splitter::{Listing, MAX_SIZE, Splitter};
use super::*;

fn jes2_line(edge: &str, number: u32, name: &str, programmer: &str) -> String {
    let middle = "ROOM        9.05.00 AM 02 MAR 77  PRINTER1  SYS TEST";
    let job = format!("JOB {number:4}");
    format!(
        "****A  {edge:^5}  {job}  {name:8}  {programmer:20}  {middle}  {job}  {edge:^5}  A****\n"
    )
}

fn jes2_page(edge: &str, number: u32, name: &str) -> String {
    format!("\x0cBLOCK LETTERS\n\n{}", jes2_line(edge, number, name, "").repeat(4))
}

fn jes2(number: u32, name: &str, body: &str) -> String {
    format!("{}\x0c{body}\n{}", jes2_page("START", number, name), jes2_page("END", number, name))
}

fn hasp(number: u32, name: &str, body: &str) -> String {
    let page = |edge: &str| {
        let time = "11.00.00 AM  2 MAR 73....ROOM     ";
        let start = format!("HASP-II*A*PRINTER1....{edge:.>5} JOB {number:4}....{time}");
        format!("\x0c{start}....{name:8}....{:20}....PRINTER1*A*HASP-II\n", "ANN")
    };
    format!("{}\x0c{body}\n{}", page("START"), page("END"))
}

/// The lines and the splitter together.
struct Paper(Lines, Splitter);

impl Paper {
    fn new() -> Self {
        Self(Lines::new(CodePage::default(), 0), Splitter::default())
    }

    fn print(&mut self, text: &str, then: Activity) -> Vec<Listing> {
        for line in text.bytes().filter_map(|byte| self.0.push(byte)) {
            self.1.push(line);
        }
        self.1.cut(then)
    }
}

/// A listing's job, and its lines that start with `=`. Dots stand for a missing start or end.
fn summary(listing: &Listing) -> String {
    let lines = listing.records.iter().map(|record| Ebcdic.text(&record[1..]));
    let marked: String = lines.filter(|line| line.starts_with('=')).collect();
    let dots = |is_there| if is_there { "" } else { ".." };
    format!("{}{}{marked}{}", dots(listing.has_start), listing.owner.name, dots(listing.has_end))
}

fn summaries(listings: Vec<Listing>) -> Vec<String> {
    listings.iter().map(summary).collect()
}

fn cut(text: &str, then: Activity) -> Vec<String> {
    summaries(Paper::new().print(text, then))
}

#[test]
fn motion_becomes_carriage_control() {
    let long = "X".repeat(255);
    for (text, expected) in [
        ("A\nB\n\nC\n\n\nD\n\n\n\nE\n", &[" A", " B", "0C", "-D", "-", " E"][..]),
        ("A\r_\r\nB\r\n\r\nC\r\r\n", &[" A", "+_", " B", "0C"]),
        ("\x0cA\n\n\x0cB\x0cC\r\x0c\x0c\nD\n", &["1A", "1B", "1C", "1", "1", " D"]),
        (&format!("{long}\n"), &[&format!(" {}", &long[1..]), " X"]),
    ] {
        let mut lines = Lines::new(CodePage::default(), 0);
        let lines = text.bytes().filter_map(|byte| lines.push(byte));
        assert_eq!(Vec::from_iter(lines.map(|line| Ebcdic.text(&line.record))), expected);
    }
}

#[test]
fn separators_are_known_by_their_columns() {
    let line = jes2_line("END", 42, "PAY#1", "O'HARA");
    assert_eq!(line.len(), 133);
    let owner = Separator::parse(&line).unwrap().owner;
    assert_eq!((&*owner.name, owner.number, &*owner.programmer), ("PAY#1", Some(42), "O'HARA"));

    let later = format!("{:53}{:20} ROOM", "*A  END  JOB   42 PAY#1    1", "O'HARA");
    assert_eq!(Separator::parse(&later), Separator::parse(&line));

    assert!(!Separator::parse(&line.replace("JOB", "TSU")).unwrap().owner.is_job);
    for other in [&format!(" {line}"), &line[..30], &"*".repeat(132), &line.replace("42", "XX")] {
        assert_eq!(Separator::parse(other), None, "{other}");
    }
}

#[test]
fn each_system_s_listings_are_cut_apart() {
    for listing in [jes2, hasp] {
        let text = format!("=STRAY\n{}{}", listing(1, "A", "=1\n\x0c=2"), listing(2, "B", "=3"));
        assert_eq!(cut(&text, Paused), ["A=1=2", "B=3"]);
        // More lines of the last END page may be on their way.
        assert_eq!(cut(&text, Printing), ["A=1=2"]);
        assert_eq!(cut(&text.replace('\x0c', ""), Paused)[1], "B=3");
    }

    let mvt = "\x0c//A JOB 1\n=1\n//C JOB\n\x0c//A JOB 1\n=2\n\x0c\nIEF452I B JOB NOT RUN\n=3\n";
    assert_eq!(cut(mvt, Paused), ["A=1=2"]);
    assert_eq!(cut(mvt, Stopped), ["A=1=2", "B=3"]);
}

#[test]
fn what_a_job_prints_is_no_separator() {
    let other = jes2(7, "B", "=FALSE");
    let own_end = jes2_page("END", 1, "A");
    let open = jes2_page("START", 3, "A2");

    for body in [other.clone(), format!("{own_end}{other}"), format!("{own_end}{open}=FALSE\n")] {
        let text = jes2(1, "A", &format!("=1\n{body}\x0c//B JOB\n=2")) + &jes2(2, "B", "=3");
        assert_eq!(cut(&text, Paused), ["A=1=FALSE=2", "B=3"]);
    }
}

#[test]
fn a_listing_without_an_end_does_not_take_the_next() {
    let mut paper = Paper::new();
    let text = format!("{}\x0c//A JOB\n=1\n{}", jes2_page("START", 1, "A"), jes2(2, "B", "=2"));
    assert!(paper.print(&text, Paused).is_empty());
    assert_eq!(summaries(paper.print("", Stopped)), ["A=1..", "B=2"]);

    let rest = format!("\x0c//C JOB\n=3\n{}", jes2_page("END", 1, "A"));
    assert_eq!(summaries(paper.print(&rest, Paused)), ["..A=3"]);
}

#[test]
fn a_listing_beyond_the_limit_loses_lines_and_still_ends() {
    let mut paper = Paper::new();
    paper.print(&jes2_page("START", 1, "A"), Printing);
    let lines = MAX_SIZE / (32 << 10) + 10;
    for _ in 0..lines {
        paper.1.push(lines::Line { record: vec![0x40; 32 << 10], position: 0 });
    }

    let listings = paper.print(&jes2_page("END", 1, "A"), Paused);
    assert!(listings[0].has_end && listings[0].omitted >= 10 && listings[0].size < MAX_SIZE * 2);
    assert_eq!(summaries(paper.print(&jes2(2, "B", "=2"), Paused)), ["B=2"]);
}

#[test]
fn nobody_s_pages_do_not_fill_the_memory_for_good() {
    let mut paper = Paper::new();
    while !paper.1.is_full() {
        paper.1.push(lines::Line { record: vec![0x40; 32 << 10], position: 0 });
    }

    assert!(paper.print("", Printing).is_empty());
    assert_eq!(summaries(paper.print("\x0c//A JOB\n=1\n", Stopped)), ["A=1"]);
}

/// A ledger with its printer.
struct Site(Ledger, Paper);

impl Site {
    fn new() -> Self {
        Self(Ledger::default(), Paper::new())
    }

    fn send(&mut self, job: u64, name: &str) {
        assert!(!self.0.is_in_use(name));
        self.0.entries.push(Entry::new(job, name, "ANN", self.1.0.position));
    }

    fn print(&mut self, text: &str) {
        for listing in self.1.print(text, Paused) {
            self.0.assign(listing);
        }
    }

    /// Ends a job, and returns what it has got.
    fn end(&mut self, job: u64) -> Vec<String> {
        let listings = std::mem::take(&mut self.0.claim(job).unwrap().listings);
        self.0.release(job);
        summaries(listings)
    }
}

#[test]
fn a_job_gets_its_groups_and_nothing_of_its_namesakes() {
    let mut site = Site::new();
    site.1.print(&jes2(1, "A", "=EARLIER"), Printing);
    site.send(1, "A");

    let by_bob = |body: &str| {
        let line = |edge| jes2_line(edge, 3, "A", "BOB");
        format!("\x0c{}\x0c{body}\n\x0c{}", line("START"), line("END"))
    };
    site.print(&jes2(2, "A", "=SESSION").replace("JOB", "TSU"));
    site.print(&(by_bob("    1     //A JOB 1,'BOB'\n=BOB") + &by_bob("=BOB")));
    site.print(&format!("=TAIL\n{}", jes2_page("END", 9, "A")));
    site.print(&[jes2(4, "A", "=1"), jes2(5, "A", "=LATER"), jes2(4, "A", "=2")].concat());
    assert_eq!(site.end(1), ["A=1", "A=2"]);

    site.send(2, "A");
    site.print(&(jes2(4, "A", "//A JOB\n=LATE") + &jes2(6, "A", "=3")));
    assert_eq!(site.end(2), ["A=3"]);
}

#[test]
fn after_a_break_a_number_may_be_a_new_job_s() {
    let mut site = Site::new();
    site.send(1, "A");
    site.print(&jes2(1, "A", "//A JOB"));
    site.end(1);

    site.0.note_break();
    site.send(2, "A");
    site.print(&jes2(1, "A", "//A JOB\n=NEW"));
    assert_eq!(site.end(2), ["A=NEW"]);
}

#[test]
fn a_name_is_in_use_until_its_late_listing_has_come() {
    let mut site = Site::new();
    site.send(1, "A");
    site.end(1);
    assert!(site.0.is_in_use("A"));

    site.print(&jes2(1, "A", ""));
    assert!(!site.0.is_in_use("A"));
}

#[test]
fn the_ledger_forgets_only_ended_jobs() {
    let mut site = Site::new();
    for job in 0..1100 {
        site.send(job, &format!("J{job}"));
        if job > 0 {
            site.end(job);
        }
    }

    site.0.prune();
    assert_eq!(site.0.entries.len(), 1025);
    assert_eq!(["J0", "J1", "J1099"].map(|name| site.0.is_in_use(name)), [true, false, true]);
}

fn settings() -> Settings {
    let nowhere = SocketAddr::from(([127, 0, 0, 1], 0));
    Settings {
        reader: nowhere,
        printer: Printer::Socket(nowhere),
        punch: None,
        code_page: CodePage::default(),
        has_ebcdic_reader: false,
        renames_all: false,
        pause: Settings::DEFAULT_PAUSE,
        time_limit: Settings::DEFAULT_TIME_LIMIT,
    }
}

fn deck(text: &str) -> Result<Deck, String> {
    let cards = Vec::from_iter(text.split('\n').map(|card| Ebcdic.bytes(card)));
    Deck::read(&mut RecordReader::of(&cards), &settings()).unwrap()
}

#[test]
fn another_name_leaves_the_rest_of_the_job_card_as_it_is() {
    let renamed = |card: &str| {
        let deck = deck(card).unwrap();
        let name = deck.other_names(1007).next()?;
        Some(String::from_utf8(deck.bytes(&name, &settings())).unwrap())
    };
    let full = |name: &str| format!("{:X<71}*00000010", format!("//{name} JOB '"));

    assert_eq!(renamed("/*X\n//A   JOB 1,\n// B").unwrap(), "/*X\n//A#7 JOB 1,\n// B\n");
    assert_eq!(renamed("//PAYROLL1 JOB").unwrap(), "//PAYROL#7 JOB\n");
    assert_eq!(renamed(&format!("{:72}10", "//A JOB")).unwrap(), format!("{:72}10\n", "//A#7 JOB"));
    assert_eq!(renamed(&full("ABCD")).unwrap(), full("AB#7") + "\n");
    assert_eq!(renamed(&full("A")), None);
}

#[test]
fn a_deck_that_would_not_arrive_as_one_job_is_refused() {
    assert!(deck("//A JOB\n//X DD DATA\n//B JOB\n/*").is_ok());
    for (text, reason) in [
        ("//A JOB\n//B JOB", "card 2 is a second JOB card"),
        ("//A JOB\nX\tY", "card 2 has the code 05"),
        ("//a JOB", "capitals"),
        ("//NINECHARS JOB", "1 to 8"),
    ] {
        assert!(deck(text).err().unwrap().contains(reason), "{text}");
    }
}

#[test]
fn a_file_may_grow_be_emptied_or_be_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("printer");
    let mut file = GrowingFile::new(&path, Mark::end_of(&path).unwrap());
    let mut news = || {
        let mut text = String::new();
        let mut buffer = [0; 2];
        loop {
            match file.read(&mut buffer).unwrap() {
                News::Bytes(count) => text += str::from_utf8(&buffer[..count]).unwrap(),
                News::Break => text.push('|'),
                News::Nothing => return text,
            }
        }
    };

    assert_eq!(news(), "");
    for (contents, expected) in [("ABC", "ABC"), ("ABCD", "D"), ("E", "|E"), ("FGHIJ", "|FGHIJ")] {
        fs::write(&path, contents).unwrap();
        assert_eq!(news(), expected);
    }

    fs::write(&path, "FGHIJK").unwrap();
    fs::remove_file(&path).unwrap();
    fs::write(&path, "NEW").unwrap();
    assert_eq!(news(), "K|NEW");
}
