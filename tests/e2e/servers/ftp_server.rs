//! The FTP server of `serve rfc725 --ftp-listen`.

use std::fs;
use std::process::Command;

use crate::support::live::{DECK, Peer, Port, ReservedPort, Server};
use crate::support::process::run_other;
use crate::support::{hex, rjescope};

struct Site {
    server: Server,
    ftp_port: ReservedPort,
}

impl Site {
    fn start() -> Self {
        let ftp_port = ReservedPort::new();
        let logins = "--user ann:sesame --user bob:builder";
        let server = Server::start(&format!("rfc725 --root @ --ftp-listen {ftp_port} {logins}"));
        Self { server, ftp_port }
    }

    fn call(&self) -> Peer {
        let mut control = Peer::connect(self.ftp_port.to_string().parse().unwrap());
        control.talk("< 220");
        control
    }

    fn as_ann(&self) -> Peer {
        let mut control = self.call();
        control.talk("> USER ann; < 331; > PASS sesame; < 230; > CWD users/ANN; < 250");
        control
    }
}

/// Sends a transfer command, and returns its data connection.
fn transfer(control: &mut Peer, command: &str) -> Peer {
    let reply = control.talk("> EPSV; < 229");
    let data = Peer::connect(reply.split('|').nth(3).unwrap().parse().unwrap());
    control.talk(&format!("> {command}; < 150"));
    data
}

#[test]
fn submit_moves_its_files_through_it() {
    let Site { server, ftp_port } = Site::start();
    let places = format!("--connect {} --ftp {ftp_port}", server.address);
    let out = server.path("out");
    let submit = format!("submit rfc725 {places} -o {} --login ann:sesame -", out.display());
    rjescope(&submit, DECK.as_bytes()).ok();

    assert!(server.text("out/COPY.txt").contains("HELLO [world]"));
    assert_eq!(fs::read_dir(server.path("users/ANN")).unwrap().count(), 0);
    server.assert_conformant();
}

#[test]
fn a_file_is_stored_as_text_and_comes_back_in_any_form() {
    let site = Site::start();
    let mut control = site.as_ann();
    control.talk("> TYPE E; < 200; > STRU R; < 200; > MODE B; < 200");
    transfer(&mut control, "STOR f").finish(hex("80 0002 C1C2  10 0001 37  80 0000  C0 0001 83"));
    control.talk("< 110 MARK 7 = 3; < 226");
    assert_eq!(site.server.text("users/ANN/f"), "AB\n\nc\n");

    for (parameters, bytes) in [
        ("> TYPE A; < 200; > MODE S; < 200", "4142 FF01 FF01 63 FF01 FF02"),
        ("> STRU F; < 200", "4142 0D0A 0D0A 63 0D0A"),
        ("> TYPE I; < 200; > REST 3; < 350", "0A 63 0A"),
    ] {
        control.talk(parameters);
        assert_eq!(transfer(&mut control, "RETR f").rest(), hex(bytes), "{parameters}");
        control.talk("< 226");
    }

    control.talk("> REST 3; < 350");
    transfer(&mut control, "APPE f").finish("X\n");
    control.talk("< 226; > RNFR f; < 350; > RNTO g; < 250; > SIZE g; < 213 5");
    assert_eq!(transfer(&mut control, "NLST").text(), "g\r\n");
    control.talk("< 226; > DELE g; < 250; > RETR g; < 550; > QUIT; < 221");
}

#[test]
fn a_store_that_breaks_off_leaves_the_old_file() {
    let site = Site::start();
    let mut control = site.as_ann();
    fs::write(site.server.path("users/ANN/f"), "OLD\n").unwrap();

    let mut data = transfer(&mut control, "STOR f");
    data.send("NEW\r\n");
    control.talk("> ABOR; < 426; < 226; > MODE B; < 200");
    transfer(&mut control, "STOR f").send(hex("00 0001 41"));
    control.talk("< 426");

    assert_eq!(site.server.text("users/ANN/f"), "OLD\n");
    assert_eq!(fs::read_dir(site.server.path("users/ANN")).unwrap().count(), 1);
}

#[test]
fn a_user_reaches_only_their_own_folder() {
    let site = Site::start();
    site.call().talk("> RETR log; < 530; > USER ann; < 331; > PASS builder; < 530; > PWD; < 530");

    let mut control = site.as_ann();
    fs::create_dir(site.server.path("users/BOB")).unwrap();
    fs::write(site.server.path("users/BOB/f"), "BOB'S").unwrap();
    std::os::unix::fs::symlink("../BOB/f", site.server.path("users/ANN/link")).unwrap();

    for path in ["../BOB/f", "/users/BOB/f", "/log", "../../../log", "link", ".part1"] {
        for verb in ["RETR", "STOR", "APPE", "SIZE", "LIST"] {
            control.talk(&format!("> {verb} {path}; < 550"));
        }
    }
    control.talk("> DELE ../BOB/f; < 550; > CWD ../BOB; < 550");
    assert_eq!(transfer(&mut control, "NLST /users").text(), "ANN\r\n");
    assert_eq!(site.server.text("users/BOB/f"), "BOB'S");
}

#[test]
fn it_connects_only_to_the_user() {
    let site = Site::start();
    let mut control = site.as_ann();
    control.talk("> PORT 127,0,0,2,200,0; < 501; > EPRT |1|127.0.0.1|1023|; < 501");

    let port = Port::new();
    control.talk(&format!("> EPRT |1|127.0.0.1|{port}|; < 200; > NLST /; < 150"));
    assert_eq!(port.accept().text(), "users\r\n");
    control.talk("< 226");
}

#[test]
fn a_full_folder_takes_no_more() {
    let site = Site::start();
    let mut control = site.as_ann();
    fs::File::create(site.server.path("users/ANN/big")).unwrap().set_len(256 << 20).unwrap();

    let mut data = transfer(&mut control, "STOR f");
    data.send("ONE MORE\r\n");
    control.talk("< 552; > SIZE f; < 550");
}

#[test]
fn the_option_needs_rfc_725_and_a_root() {
    rjescope("serve rfc407 --ftp-listen 0", b"").says(2, "--root");
    rjescope("serve rfc114 --root . --ftp-listen 0", b"").says(2, "is for rfc725");
    rjescope("serve rfc725 --root . --ftp-listen 0.0.0.0:0", b"").says(2, "--allow-anyone");
}

#[test]
#[ignore = "needs Python"]
fn python_s_ftplib_works_with_it() {
    const SCRIPT: &str = "
import ftplib, io, sys
ftp = ftplib.FTP()
ftp.connect('127.0.0.1', int(sys.argv[1]))
ftp.login('ann', 'sesame')
ftp.cwd('users/ANN')
data = bytes(range(256)) * 1000
for passive in True, False:
    ftp.set_pasv(passive)
    ftp.storbinary('STOR f', io.BytesIO(data))
    back = []
    ftp.retrbinary('RETR f', back.append)
    assert b''.join(back) == data and ftp.nlst() == ['f'] and ftp.pwd() == '/users/ANN'
ftp.abort()
ftp.quit()";
    let site = Site::start();
    run_other(Command::new("python3").args(["-c", SCRIPT, &site.ftp_port.to_string()]), b"").ok();
}

#[test]
fn a_burst_of_commands_is_answered_to_its_end() {
    let site = Site::start();
    site.as_ann().send("NOOP\r\nPWD\r\n".repeat(150)).talk(&["< 200; < 257"; 150].join("; "));
}

#[test]
fn a_command_behind_a_store_waits_until_the_file_is_saved() {
    let site = Site::start();
    let mut control = site.as_ann();

    let data = transfer(&mut control, "STOR f");
    control.send("SIZE f\r\nQUIT\r\n");
    data.finish("NEW\r\n");
    control.talk("< 226; < 213 4; < 221");
}

#[test]
fn what_a_crash_has_left_of_a_store_is_removed() {
    let root = tempfile::tempdir().unwrap();
    let home = root.path().join("users/ANN");
    fs::create_dir_all(&home).unwrap();
    for name in [".part7", ".party", "part7"] {
        fs::write(home.join(name), "X").unwrap();
    }

    Server::start(&format!("rfc725 --root {} --ftp-listen 0", root.path().display()))
        .call()
        .talk("< 220");
    assert!(!home.join(".part7").exists());
    assert_eq!(fs::read_dir(home).unwrap().count(), 2);
}
