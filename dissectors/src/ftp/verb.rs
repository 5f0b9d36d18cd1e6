//! The names of FTP's commands, in RFC 354, in RFC 959, and in the common extensions.

use super::Era;

macro_rules! verbs {
    ($($verb:ident $name:literal)*) => {
        /// An FTP command that we know by name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Verb { $($verb),* }

        /// In the order of the variants.
        const NAMES: &[(Verb, &str)] = &[$((Verb::$verb, $name)),*];
    };
}

verbs! {
    Abor "ABOR"  Acct "ACCT"  Allo "ALLO"  Appe "APPE"  Auth "AUTH"  Bye "BYE"  Byte "BYTE"
    Cdup "CDUP"  Clnt "CLNT"  Cwd "CWD"  Dele "DELE"  Eprt "EPRT"  Epsv "EPSV"  Feat "FEAT"
    Help "HELP"  List "LIST"  Mdtm "MDTM"  Mkd "MKD"  Mlsd "MLSD"  Mlst "MLST"  Mode "MODE"
    Nlst "NLST"  Noop "NOOP"  Opts "OPTS"  Pass "PASS"  Pasv "PASV"  Pbsz "PBSZ"  Port "PORT"
    Prot "PROT"  Pwd "PWD"  Quit "QUIT"  Rein "REIN"  Rest "REST"  Retr "RETR"  Rmd "RMD"
    Rnfr "RNFR"  Rnto "RNTO"  Site "SITE"  Size "SIZE"  Sock "SOCK"  Stat "STAT"  Stor "STOR"
    Stou "STOU"  Stru "STRU"  Syst "SYST"  Type "TYPE"  User "USER"
}

impl Verb {
    /// The verb that `word` names, in either case.
    pub fn find(word: &str) -> Option<Self> {
        NAMES.iter().find(|(_, name)| name.eq_ignore_ascii_case(word)).map(|&(verb, _)| verb)
    }

    pub fn name(self) -> &'static str {
        let (_, name) = NAMES[self as usize];
        name
    }

    /// Whether another protocol with coded replies has it too, such as RJE, mail or news.
    pub fn is_shared(self) -> bool {
        use Verb::*;
        matches!(
            self,
            Acct | Auth
                | Bye
                | Byte
                | Help
                | List
                | Mode
                | Noop
                | Pass
                | Quit
                | Site
                | Size
                | Sock
                | Stat
                | Stru
                | Type
                | User
        )
    }

    /// Whether a server of `era` may know it. RFC 959's era includes the extensions.
    pub fn belongs_to(self, era: Era) -> bool {
        use Verb::*;
        match self {
            Bye | Byte | Sock => era == Era::Rfc354,
            Abor | Acct | Allo | Appe | Dele | List | Mode | Pass | Rest | Retr | Rnfr | Rnto
            | Stat | Stor | Stru | Type | User => true,
            _ => era == Era::Rfc959,
        }
    }

    /// Whether it sends a file to the server.
    pub fn stores(self) -> bool {
        matches!(self, Self::Stor | Self::Appe | Self::Stou)
    }

    /// Whether it moves a file, in either direction.
    pub fn moves_file(self) -> bool {
        self.stores() || self == Self::Retr
    }

    /// Whether it needs a data connection, for a file or for a directory listing.
    pub fn transfers(self) -> bool {
        self.moves_file() || matches!(self, Self::List | Self::Nlst | Self::Mlsd)
    }
}
