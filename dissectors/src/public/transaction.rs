//! Builds a transaction of RFC 114.
//!
//! The builder only notes what it is told. All is checked when the transaction is encoded, so that
//! the order of the calls does not matter and there is one place for errors.

use super::{FormatError, Number};
use crate::rfc114::{DataType, Descriptor, Encoder, Kind, Operand, Status};

/// A transaction of RFC 114, to be encoded. Its type and its data type are named as in JSON.
///
/// It has one kind of data: the last that was given.
///
/// ```
/// use rjescope_dissectors::Transaction;
///
/// let request = Transaction::new("store").pathname(["job"]).encode()?;
/// assert_eq!(request, b"SA\0\0\0\0\0\x18\0job");
///
/// let file = Transaction::new("complete_file").data_type("U/4").integers([1, 2]).encode()?;
/// assert_eq!(file, b"*U\x04\0\0\0\0\x08\0\x12");
/// # Ok::<(), rjescope_dissectors::FormatError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Transaction {
    name: String,
    data_type: Option<String>,
    data: Data,
}

#[derive(Clone, Debug)]
enum Data {
    Bits(Vec<u8>, usize),
    Text(String),
    Integers(Vec<i128>),
    Floats(Vec<f64>),
    Operand(Operand),
    Status(char),
}

impl Transaction {
    /// A transaction without data, of a type such as `store`, `ready_to_send` or `successful`.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), data_type: None, data: Data::Bits(Vec::new(), 0) }
    }

    /// The data type as section 4C writes it, such as `E`, `A7` or `FD`. A size follows a slash:
    /// `U/36`. It is otherwise `A`, or `S` for a [status](Self::status).
    pub fn data_type(self, name: &str) -> Self {
        Self { data_type: Some(name.into()), ..self }
    }

    /// The data is the pathname of a request: its directories, and then the file.
    pub fn pathname(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.with_operand(|operand| operand.path = names.into_iter().map(Into::into).collect())
    }

    /// The pathname starts with this device.
    pub fn device(self, name: &str) -> Self {
        self.with_operand(|operand| operand.device = Some(name.into()))
    }

    /// The names that follow the pathname of `rename`, `addname` and `deletename`.
    pub fn new_names(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.with_operand(|operand| operand.names = names.into_iter().map(Into::into).collect())
    }

    /// The data is characters, in the code of the data type.
    pub fn text(self, text: &str) -> Self {
        Self { data: Data::Text(text.into()), ..self }
    }

    /// The data is integers, in the size and the representation of the data type.
    pub fn integers(self, values: impl IntoIterator<Item: Into<i128>>) -> Self {
        Self { data: Data::Integers(values.into_iter().map(Into::into).collect()), ..self }
    }

    /// The data is floating point numbers, at the precision of the data type.
    pub fn floats(self, values: impl IntoIterator<Item = f64>) -> Self {
        Self { data: Data::Floats(values.into_iter().collect()), ..self }
    }

    /// The data is these bytes, whatever the data type.
    pub fn bytes(self, data: &[u8]) -> Self {
        self.bits(data, data.len() * 8)
    }

    /// The data is the first `count` bits of these bytes, whatever the data type.
    pub fn bits(self, data: &[u8], count: usize) -> Self {
        Self { data: Data::Bits(data.into(), count), ..self }
    }

    /// The data is the status code of an `unsuccessful` terminate, such as `F` for a file that
    /// was not found (section 2B.4).
    pub fn status(self, code: char) -> Self {
        Self { data: Data::Status(code), ..self }
    }

    fn with_operand(self, change: impl FnOnce(&mut Operand)) -> Self {
        let mut operand = match self.data {
            Data::Operand(operand) => operand,
            _ => Operand::default(),
        };
        change(&mut operand);
        Self { data: Data::Operand(operand), ..self }
    }

    /// The descriptor, the data, and the filler that completes the last byte.
    ///
    /// # Errors
    /// If the type or the data type is unknown, or the data does not fit the data type or the
    /// descriptor's count.
    pub fn encode(&self) -> Result<Vec<u8>, FormatError> {
        let Some(&kind) = Kind::ALL.iter().find(|kind| kind.name() == self.name) else {
            let names: Vec<_> = Kind::ALL.iter().map(|kind| kind.name()).collect();
            let cause = format!("{:?} is none of the types {}", self.name, names.join(", "));
            return Err(FormatError::new(cause));
        };
        let data_type = self.chosen_data_type()?;

        let encoder = self.data.append_to(Encoder::new(kind, data_type), data_type)?;
        let transaction = encoder.transaction();
        if transaction.data.len() > Descriptor::MAX_DATA_BITS.div_ceil(8)
            || transaction.descriptor.data_bits as usize > Descriptor::MAX_DATA_BITS
        {
            let cause =
                format_args!("a transaction has at most {} bits", Descriptor::MAX_DATA_BITS);
            return Err(FormatError::new(cause));
        }

        let mut bytes = Vec::new();
        encoder.encode(&mut bytes);
        Ok(bytes)
    }

    fn chosen_data_type(&self) -> Result<DataType, FormatError> {
        match (&self.data_type, &self.data) {
            (Some(name), _) => DataType::from_name(name)
                .ok_or_else(|| FormatError::new(format_args!("{name:?} is no data type"))),
            (None, Data::Status(_)) => Ok(DataType::STATUS),
            (None, _) => Ok(DataType::ASCII),
        }
    }
}

impl Data {
    fn append_to(&self, encoder: Encoder, data_type: DataType) -> Result<Encoder, FormatError> {
        let cannot_hold =
            |what: &str| FormatError::new(format_args!("data type {data_type} cannot hold {what}"));

        match self {
            Self::Bits(bytes, count) if *count > bytes.len() * 8 => {
                let cause = format_args!("{count} bits are asked for, of {}", bytes.len() * 8);
                Err(FormatError::new(cause))
            }
            Self::Bits(bytes, count) => Ok(encoder.bits(bytes, *count)),
            Self::Text(text) => encoder.text(text).ok_or_else(|| cannot_hold("this text")),
            Self::Operand(operand) => {
                require_names(operand)?;
                encoder.text(&operand.encode()).ok_or_else(|| cannot_hold("this pathname"))
            }
            Self::Integers(values) => values.iter().try_fold(encoder, |encoder, &value| {
                let encoder = encoder.integer(value).filter(|_| holds(data_type, value));
                encoder.ok_or_else(|| cannot_hold(&format!("the integer {value}")))
            }),
            Self::Floats(values) => values.iter().try_fold(encoder, |encoder, &value| {
                encoder.float(value).ok_or_else(|| cannot_hold(&format!("the float {value:?}")))
            }),
            Self::Status(code) => match u8::try_from(*code).map(Status) {
                Ok(status) if status.meaning().is_some() => Ok(encoder.bytes(&[status.0])),
                _ => Err(FormatError::new(format_args!("{code:?} is no status code"))),
            },
        }
    }
}

fn require_names(operand: &Operand) -> Result<(), FormatError> {
    let mut names = operand.device.iter().chain(&operand.path).chain(&operand.names);
    match names.find(|name| !Operand::is_name(name)) {
        Some(name) => Err(FormatError::new(format_args!("{name:?} is empty or has a separator"))),
        None => Ok(()),
    }
}

/// Whether `value` is read back as it was written.
fn holds(data_type: DataType, value: i128) -> bool {
    let Some(alone) = Encoder::new(Kind::COMPLETE_FILE, data_type).integer(value) else {
        return false;
    };
    let read = alone.transaction().values().and_then(|mut values| values.next());
    read.and_then(|number| Number(number).as_i128()) == Some(value)
}
