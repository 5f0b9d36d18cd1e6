//! The rules that `check` applies to NETRJS. Each has an id, a severity, its place in the RFC, and
//! the requirement in words.

crate::check::rules! {
    GREETING "rfc740.greeting" Warning
    ["RFC 740, section C"]
    "The server opens the console with a READY message."

    LINE_END "rfc740.line-end" Error once_per_connection
    ["RFC 740, appendix B.4"]
    "A console line ends with CR LF. From the client it is a warning: a strict server only goes on waiting."

    LINE_LENGTH "rfc740.line-length" Note
    ["RFC 740, appendix B.3"]
    "The server reads the first 133 characters of a console line."

    SIGNON_FIRST "rfc740.signon-first" Error once_per_connection
    ["RFC 740, appendix D"]
    "SIGNON is the first command."

    TERMINAL_ID "rfc740.terminal-id" Error
    ["RFC 740, sections A and C"]
    "SIGNON gives a terminal id of at most 8 characters."

    UNKNOWN_COMMAND "rfc740.unknown-command" Warning
    ["RFC 740, appendix D"]
    "A command is one of the fifteen of appendix D, which calls itself an overview, or the SYNC of MIT's client."

    AFTER_SIGNOFF "rfc740.after-signoff" Error once_per_connection
    ["RFC 740, appendix D"]
    "SIGNOFF is the last command. Only a warning until the server has acknowledged it."

    CHANNEL_BEFORE_SIGNON "rfc740.channel-before-signon" Error
    ["RFC 740, section C"]
    "The client opens channels only after it has signed on."

    SERVED_BEFORE_SIGNON "rfc740.served-before-signon" Error
    ["RFC 740, section C"]
    "The server refuses a channel before sign-on: it sends no output and accepts no job."

    SIGNON_TIME "rfc740.signon-time" Warning once_per_connection
    ["RFC 740, section C"]
    "The server closes a console that has not signed on within 3 minutes. It gets 30 seconds' grace."

    IDLE_READER "rfc740.idle-reader" Warning once_per_connection
    ["RFC 740, section D"]
    "The server closes a reader that has been silent for 5 minutes. It gets 30 seconds' grace."

    SIGNOFF_CUTS_OUTPUT "rfc740.signoff-cuts-output" Warning
    ["RFC 740, section C"]
    "After SIGNOFF, the server finishes the output that it is sending."

    DIRECTION "rfc740.direction" Error once_per_connection
    ["RFC 740, section B"]
    "Only the client sends on the reader, and only the server on the printer and the punch."

    HEADER "rfc740.header" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "A channel holds transactions and End-of-Data. A header starts with FF and ends with 00."

    SEQUENCE "rfc740.sequence" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "Transactions are numbered consecutively, from 0 each time that the channel is opened."

    TRANSACTION_SIZE "rfc740.transaction-size" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "A transaction has at most 880 bytes, header and filler included."

    LENGTH "rfc740.length" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "LENGTH is the exact number of bits in the records."

    FILLER "rfc740.filler" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "Filler bits are zero."

    FILLER_SIZE "rfc740.filler-size" Warning once_per_connection
    ["RFC 740, appendix A.1 and A.3"]
    "Filler is whole bytes, since the channel carries 8-bit bytes."

    SERVER_FILLER "rfc740.server-filler" Note once_per_connection
    ["RFC 740, appendix A.3"]
    "Filler is described only for the using site."

    EMPTY "rfc740.empty" Note once_per_connection
    ["RFC 740, appendix A.1 and A.2"]
    "The grammar allows a transaction without records and a string without characters, but the prose does not expect them."

    OP_CODE "rfc740.op-code" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "A record's op code starts with the bits 10 for compressed or 11 for truncated."

    DEVICE "rfc740.device" Error once_per_connection
    ["RFC 740, appendix A.1 and A.3"]
    "A record's op code names its channel's device: 3 for the reader, 4 for the printer, 5 for the punch, each with number 0."

    STRING_CODE "rfc740.string-code" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "A string of a compressed record starts with the bits 10, 110 or 111."

    CARD_LENGTH "rfc740.card-length" Error once_per_connection
    ["RFC 740, sections B and D"]
    "A card has at most 80 characters. On the punch, RFC 599's 81 is only a warning."

    PRINT_LENGTH "rfc740.print-length" Error once_per_connection
    ["RFC 740, section E"]
    "A print record has at most 255 characters, carriage control included."

    MIXED_FORMAT "rfc740.mixed-format" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "All output to a terminal is compressed, or all of it is truncated."

    JOB_NAME "rfc740.job-name" Error
    ["RFC 740, section E"]
    "Output starts with the job's name in 8 characters and a comma. Only a warning for other padding, or where aborted output may be resuming."

    CARRIAGE_CONTROL "rfc740.carriage-control" Error once_per_connection
    ["RFC 740, section E and appendix C"]
    "Each print record after the first starts with a carriage control character. An empty record is only a warning."

    CHARSET "rfc740.charset" Warning once_per_connection
    ["RFC 740, section B and appendix F"]
    "The reader and the printer carry the character set that the contact socket chose."

    AFTER_END "rfc740.after-end" Error once_per_connection
    ["RFC 740, appendix A.3"]
    "Nothing follows End-of-Data."
}
