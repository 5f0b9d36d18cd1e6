//! RJE's rules. Each cites RFC 360 and 407, then RFC 477, then RFC 725.

crate::check::rules! {
    LINE_END "rje.line-end" Warning once_per_connection
    ["General Conventions 1", "General Information, rule 1", "Part II"]
    "A command ends with CR LF. A strict server ignores a lone LF and goes on waiting."

    UNKNOWN_COMMAND "rje.unknown-command" Error
    ["General Conventions 2", "Description of RJS Commands", "Part II"]
    "A command starts with a name that the dialect defines. Only a note in RFC 477's local syntax."

    SYNTAX "rje.syntax" Error
    ["RJE Commands over Telnet Connection", "Description of RJS Commands", "Part II"]
    "A command's operands follow its grammar. Only a warning in RFC 725, and a note in local syntax."

    OPERAND "rje.operand" Error
    ["INPATH/INPUT", "General Information, and INPATH", ""]
    "Numbers, names and attributes keep to the dialect's forms and lengths. Only a warning where the RFC's own examples do not."

    PIPELINING "rje.pipelining" Note once_per_connection
    ["Sequencing of Commands and Replies", "", "Reply Codes, 1yz"]
    "The user should wait for a command's reply before sending the next."

    LOG_ON_FIRST "rje.log-on-first" Error once_per_connection
    ["USER", "USER", ""]
    "USER comes first, and nothing but the log-on comes before its completion. RFC 477 excepts BYE, and by one reading ACCT, STATUS and SYNTAX."

    PASS_ORDER "rje.pass-order" Error
    ["PASS", "PASS", ""]
    "PASS follows USER. Only a warning if other commands, or a wrong password, came between."

    INPUT_WITHOUT_PATH "rje.input-without-path" Error
    ["INPATH/INPUT", "INPUT", ""]
    "INPUT needs a source that was named before. RFC 477 needs a print pathname too."

    AFTER_BYE "rje.after-bye" Error once_per_connection
    ["BYE", "BYE", "BYE"]
    "After BYE, the only command is a new USER."

    REPLY_FORMAT "rje.reply-format" Error once_per_connection
    ["Replies over the Telnet Connection", "STATUS", "Reply Codes, and RFC 640"]
    "A reply is three digits, a blank, text and CR LF. It continues after blanks, or in RFC 725 from `ddd-` to `ddd `."

    REPLY_CODE "rje.reply-code" Error
    ["Command-Reply Correspondence Table", "appendix B", "Reply codes for RJE"]
    "A command is answered with a code from its row of the table. Only a warning for an assigned code that the table forgets."

    UNSOLICITED_REPLY "rje.unsolicited-reply" Error
    ["Sequencing of Commands and Replies", "appendix B", "Reply codes for RJE"]
    "A reply that answers no command has a secondary or spontaneous code. Only a warning for an assigned code that the table forgets."

    UNANSWERED "rje.unanswered" Error
    ["General Specifications, RJE Command Replies", "Description of RJS Commands", "Reply codes for RJE"]
    "Every command gets a reply, unless the connection is given up first."

    SERVED_BEFORE_LOG_ON "rje.served-before-log-on" Error once_per_connection
    ["General Specifications, RJE-Server", "Description of RJS Commands", "Access Control"]
    "The server logs nobody on without USER, and acts on jobs only after the log-on. Only a warning for mere settings, and in RFC 725."

    PASS_REFUSED "rje.pass-refused" Error
    ["PASS", "", ""]
    "A server that needed no password still accepts PASS with 230."

    MISTAKE_ACCEPTED "rje.mistake-accepted" Warning
    ["Replies over the Telnet Connection, 500", "appendix B", "Reply codes for RJE"]
    "A command that is unknown, malformed or lacks its pathname is refused."

    CORRECT_REFUSED "rje.correct-refused" Note
    ["Replies over the Telnet Connection, 500", "appendix B", ""]
    "500, 501 and 502 are for commands whose syntax is wrong, and 360 is for INPUT without a source."

    SERVED_AFTER_BYE "rje.served-after-bye" Error once_per_connection
    ["BYE", "BYE", "BYE"]
    "After log-off the server carries out nothing but a new log-on."

    EARLY_LOG_OFF "rje.early-log-off" Warning
    ["BYE", "", ""]
    "BYE is answered with 232 while a deck is being read, and with 231 otherwise."

    JOB_ORDER "rje.job-order" Error
    ["Command-Reply Correspondence Table", "INPUT", "SCHED"]
    "A job's replies come in order: 240, 260, 261. In RFC 477 it is 260, 240, 261, and in RFC 725 it is 360, 260."

    JOB_ID "rje.job-id" Error
    ["Replies over the Telnet Connection, 260 to 263", "CANCEL", "Reply Codes, 260 to 264"]
    "A reply names the job that the command named, and a cancelled job does not complete. A repeated, unheard-of or forgotten id is a warning."

    NET_CARD "rje.net-card" Error
    ["RJE Control Cards in the Input File", "", ""]
    "A control card holds a correct OUTUSER, OUTPASS, OUT or OP."

    NET_CARD_LATE "rje.net-card-late" Note once_per_connection
    ["RJE Control Cards in the Input File", "", ""]
    "Control cards come first in the file. A later one is taken for data."

    DATA_UNASKED "rje.data-unasked" Warning
    ["INPATH/INPUT", "INPUT", ""]
    "The server fetches a deck only after INPUT."

    DATA_DIRECTION "rje.data-direction" Error once_per_connection
    ["INPATH/INPUT", "INPATH", "RJE with Telnet and Data Transfer"]
    "A deck goes to the server and output comes from it. A data connection carries nothing the other way."

    DATA_CODE "rje.data-code" Error once_per_connection
    ["INPATH/INPUT, code", "INPATH, attributes", "RJE with Telnet and Data Transfer"]
    "Data is EBCDIC if its attributes have E, and ASCII if not."

    DATA_FORM "rje.data-form" Error once_per_connection
    ["INPATH/INPUT, transmission", "RJS File Transfer", "RJE with Telnet and Data Transfer"]
    "Attribute T means lines that end with CR LF. A and N mean records, which on a socket only RFC 477 defines. The rest is a warning."

    DATA_FRAMING "rje.data-framing" Error once_per_connection
    ["RJE Use of File Transfer Protocol 3", "RJS File Transfer", "RJE with Telnet and Data Transfer"]
    "Blocks and compressed strings have defined descriptors, and nothing follows the end of the file."

    RECORD_LENGTH "rje.record-length" Warning once_per_connection
    ["RJE Control Cards in the Input File", "RJS File Transfer", ""]
    "A card has at most 80 columns. On a socket, records have exactly 80 on input and 132 on output, and one more with attribute A."

    CARRIAGE_CONTROL "rje.carriage-control" Error once_per_connection
    ["INPATH/INPUT, transmission", "RJS File Transfer", ""]
    "Output with attribute A starts each record with an ASA character. Only RFC 477 lists them, so elsewhere it is a warning."

    FTP_LOGIN "rje.ftp-login" Error once_per_connection
    ["RJE Use of File Transfer Protocol 1", "RJS File Transfer", ""]
    "The server logs on to FTP with a user name and a password that the RJE user gave."

    FTP_FILE "rje.ftp-file" Error
    ["RJE Use of File Transfer Protocol 4", "INPATH", ""]
    "The server asks FTP for the file name that the user gave. Only a warning for output, and unless the login shows that the dialogue is this user's."

    FTP_COMMAND "rje.ftp-command" Error
    ["RJE Use of File Transfer Protocol 1 and 4", "RJS File Transfer", ""]
    "The server uses RETR for input and APPE for output, with a new FTP connection for each file."

    FTP_PARAMETERS "rje.ftp-parameters" Error
    ["RJE Use of File Transfer Protocol 2 and 3", "RJS File Transfer", ""]
    "The byte size is 8, and TYPE, STRU and MODE follow from the attributes. Only a warning with RFC 959, whose letters differ."

    FTP_ORDER "rje.ftp-order" Error once_per_connection
    ["", "RJS File Transfer", ""]
    "The FTP commands come in this order: USER, PASS, ACCT, BYTE, ALLO, TYPE, STRU, MODE, SOCK, and APPE or RETR."

    RESTART_MARKERS "rje.restart-markers" Warning once_per_connection
    ["RJE Use of File Transfer Protocol 5", "", ""]
    "Output in blocks has a restart marker about every 100 lines."
}
