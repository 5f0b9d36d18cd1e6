//! The rules that `check` applies to RFC 114. Each has an id, a severity, its place in the RFC, and
//! the requirement in words.

crate::check::rules! {
    DESCRIPTOR "rfc114.descriptor" Error once_per_connection
    ["RFC 114, section 1B"]
    "A descriptor follows each transaction at once: its counts are exact, and in bits."

    NUL "rfc114.nul" Warning once_per_connection
    ["RFC 114, sections 1B and IV"]
    "Bytes 4 and 8 of a descriptor are NUL. The RFC suggests one of them for a future sequence id."

    UNALIGNED "rfc114.unaligned" Note once_per_connection
    ["RFC 114, section 1C and note 7"]
    "A transaction may end inside a byte, but hosts that take only bytes need filler."

    TRANSACTION_TYPE "rfc114.transaction-type" Error
    ["RFC 114, section 2A"]
    "A transaction has one of the twenty types. The apostrophe that the table misprints for part_of_file is only a warning."

    SENDER "rfc114.sender" Error
    ["RFC 114, section 2C"]
    "Only the user sends requests. Only the server sends responses and the successful terminate."

    IDENTIFY_FIRST "rfc114.identify-first" Error
    ["RFC 114, section 5C"]
    "The user's first transaction is identify."

    IDENTIFY_ANSWERED "rfc114.identify-answered" Warning once_per_connection
    ["RFC 114, section 3B"]
    "Identify gets no answer. RFC 133 proposes one."

    OVERLAP "rfc114.overlap" Error once_per_connection
    ["RFC 114, sections 3A and IV"]
    "A request waits until the one before it has been terminated."

    SEQUENCE "rfc114.sequence" Error
    ["RFC 114, section 3B"]
    "A request is followed by its own response, transfers and terminate, in that order."

    FILE_GRAMMAR "rfc114.file-grammar" Error
    ["RFC 114, section 2C.3"]
    "A file is an optional heading, and then one complete_file, or parts and a last_part."

    REQUEST_TYPE "rfc114.request-type" Error
    ["RFC 114, section 2B.1"]
    "The data type of a request is A or E."

    PATHNAME "rfc114.pathname" Error
    ["RFC 114, section 2B.1"]
    "A request holds a pathname, with the new names if it takes any. It may be empty only while a file is open."

    DATA_TYPE "rfc114.data-type" Error once_per_connection
    ["RFC 114, section 4B"]
    "Data has one of the defined types, and integers have a size."

    DATA_COUNT "rfc114.data-count" Warning once_per_connection
    ["RFC 114, section 4B"]
    "The data count is a multiple of the data type's byte size."

    PARITY "rfc114.parity" Error once_per_connection
    ["RFC 114, section 4B"]
    "The eighth bit of each ASCII character is what the data type says: zero, one, or even or odd parity."

    STATUS "rfc114.status" Error
    ["RFC 114, section 2B.4"]
    "An unsuccessful terminate holds nothing, ASCII, EBCDIC, or defined status codes."

    UNEXPECTED_DATA "rfc114.unexpected-data" Note once_per_connection
    ["RFC 114, sections 2B.2 and 2B.4"]
    "Responses and the successful terminate normally hold no data."
}
