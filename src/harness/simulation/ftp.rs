//! The users' FTP server (RFC 959), through which a reader or a printer can also be reached.
//!
//! The file `f4000` stands for the device at port 4000. Each data connection gets that device.

use super::USERS;
use super::ledger::User;
use super::world::World;
use crate::transport::{ConnId, Input, Network};

pub const PORT: u32 = 21;
/// Its number in a pathname.
pub const HOST: u32 = 1;

/// A control connection.
pub struct Dialogue {
    conn: ConnId,
    user: Option<User>,
    /// The port of the device whose file is being moved.
    device: Option<u32>,
}

impl World {
    pub fn ftp_accept(&mut self, conn: ConnId) {
        self.ftp.insert(conn.id, Dialogue { conn, user: None, device: None });
        self.ftp_say(conn.id, "220 Ready");
    }

    pub fn ftp_input(&mut self, conn: ConnId, input: Input) {
        match input {
            Input::Data(bytes) => {
                for line in String::from_utf8_lossy(&bytes).lines() {
                    let reply = self.ftp_command(conn.id, line);
                    self.ftp_say(conn.id, &reply);
                }
            }
            Input::Eof | Input::Gone(_) => {
                self.net.close(conn);
                self.ftp.remove(&conn.id);
            }
            _ => {}
        }
    }

    fn ftp_command(&mut self, id: u64, line: &str) -> String {
        let (verb, argument) = line.split_once(' ').unwrap_or((line, ""));
        let is_busy = verb == "APPE" && self.chance(10);
        let dialogue = self.ftp.get_mut(&id).unwrap();

        match verb {
            "USER" => {
                dialogue.user = USERS.iter().position(|name| argument.starts_with(name));
                "331 Password".into()
            }
            "PASS" => "230 In".into(),
            "PASV" => {
                let port = self.ftp_data_port(id);
                format!("227 Passive (127,0,0,1,{},{})", port / 256, port % 256)
            }
            "APPE" if is_busy => "450 Busy".into(),
            "APPE" | "RETR" => {
                let port = argument[1..].parse().unwrap();
                dialogue.device = Some(port);
                let user = dialogue.user;
                assert_eq!(user, Some(self.owner_of(port)), "FTP gets a stranger's login");
                "150 Opening".into()
            }
            "ABOR" => "226 Aborted".into(),
            "QUIT" => "221 Bye".into(),
            _ => "200 OK".into(),
        }
    }

    /// The port of the device that the dialogue `id` has asked for.
    pub fn ftp_device(&self, id: u64) -> Option<u32> {
        self.ftp.get(&id)?.device
    }

    pub fn ftp_say(&mut self, id: u64, reply: &str) {
        if let Some(dialogue) = self.ftp.get(&id) {
            self.net.send(dialogue.conn, format!("{reply}\r\n").as_bytes());
        }
    }
}
