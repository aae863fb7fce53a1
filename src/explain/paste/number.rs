//! Bytes written as numbers, and the choice of a radix for those that do not state one.

use super::error::PasteProblem;

const PREFIXES: [(&str, Radix); 9] = [
    ("0x", Radix::Hex),
    ("\\x", Radix::Hex),
    ("#x", Radix::Hex),
    ("&h", Radix::Hex),
    ("16#", Radix::Hex),
    ("$", Radix::Hex),
    ("%", Radix::Hex),
    ("0o", Radix::Octal),
    ("0b", Radix::Binary),
];
/// What languages put after a number to give it a type.
const SUFFIXES: [&str; 8] = ["_u8", "_i8", "u8", "i8", "uy", "u", ".tobyte", ".toubyte"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Radix {
    Hex = 16,
    Decimal = 10,
    Octal = 8,
    Binary = 2,
}

/// One byte or, in hex, several.
#[derive(Clone, Copy, Debug)]
pub(super) struct Number<'a> {
    pub(super) digits: &'a str,
    /// `None` if no prefix states it.
    pub(super) radix: Option<Radix>,
    pub(super) is_negative: bool,
}

impl<'a> Number<'a> {
    /// `8286`, `0x82`, `-126`, `130u8` or `82h`.
    pub(super) fn parse(word: &'a str) -> Option<Self> {
        let unsigned = word.strip_prefix('-').unwrap_or(word);
        let is_negative = unsigned != word;
        let bare = SUFFIXES.iter().find_map(|it| strip_suffix(unsigned, it)).unwrap_or(unsigned);
        let prefixed = PREFIXES.iter().find_map(|&(prefix, radix)| {
            let digits = strip_prefix(bare, prefix)?;
            // `0b10` is hex too, and `\x82ab` is a string.
            let fits = match prefix {
                "0b" => digits.len() == 8 && digits.bytes().all(|digit| b"01".contains(&digit)),
                "\\x" | "%" | "$" => digits.len() == 2,
                _ => true,
            };
            fits.then_some((digits, Some(radix)))
        });
        let (digits, radix) = match (prefixed, strip_suffix(bare, "h")) {
            (Some(prefixed), _) => prefixed,
            (None, Some(digits)) if digits.len() == 2 => (digits, Some(Radix::Hex)),
            _ => (bare, None),
        };
        is_hex(digits).then_some(Self { digits, radix, is_negative })
    }

    /// The numbers of a word that has several, such as `82-86`, `0x820x86` or `%82%86`.
    pub(super) fn split(word: &'a str) -> Option<Vec<Self>> {
        if let Some(number) = Self::parse(word) {
            return Some(vec![number]);
        }
        let hex = |digits| Self { digits, radix: Some(Radix::Hex), is_negative: false };
        for prefix in ["0x", "0X", "\\x", "\\X", "%"] {
            if let Some(rest) = word.strip_prefix(prefix) {
                let fits = |digits: &str| is_hex(digits) && digits.len() <= 2;
                if rest.split(prefix).all(fits) {
                    return Some(rest.split(prefix).map(hex).collect());
                }
            }
        }
        let parts = word.split(['-', '_']).filter(|part| !part.is_empty());
        parts.map(Self::parse).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty())
    }

    pub(super) fn is_decimal(&self) -> bool {
        self.radix.is_none() && self.digits.bytes().all(|digit| digit.is_ascii_digit())
    }

    /// Whether it is hex as it stands, with nothing to guess.
    pub(super) fn is_whole_hex(&self) -> bool {
        self.radix.is_some() || !self.is_negative && self.digits.len().is_multiple_of(2)
    }

    /// How many bytes it stands for.
    pub(super) fn len(&self) -> usize {
        match self.radix {
            None | Some(Radix::Hex) => (self.digits.len() / 2).max(1),
            Some(_) => 1,
        }
    }

    /// `radix` is for a number that does not state its own.
    pub(super) fn write(&self, radix: Radix, bytes: &mut Vec<u8>) -> Result<(), PasteProblem> {
        let radix = self.radix.unwrap_or(radix);
        if radix == Radix::Hex && self.digits.len() > 2 && !self.is_negative {
            let decoded = hex::decode(self.digits);
            bytes.extend(decoded.map_err(|_| PasteProblem::OddDigits(self.digits.into()))?);
            return Ok(());
        }
        let byte = u8::from_str_radix(self.digits, radix as u32).ok();
        let byte = byte.and_then(|byte| match self.is_negative {
            true => (byte <= 128).then(|| byte.wrapping_neg()),
            false => Some(byte),
        });
        let sign = if self.is_negative { "-" } else { "" };
        bytes.push(byte.ok_or_else(|| PasteProblem::NotAByte([sign, self.digits].concat()))?);
        Ok(())
    }
}

impl Radix {
    /// The radixes in which all the numbers are bytes, the likeliest first. There is at least one.
    /// `is_list` says that they stand in brackets, as in source code.
    pub(super) fn candidates(
        numbers: &[Number<'_>],
        is_list: bool,
    ) -> Result<Vec<Self>, PasteProblem> {
        let bare = || numbers.iter().filter(|number| number.radix.is_none());
        let all_have = |len| bare().all(|number| number.digits.len() == len);
        let fit = |radix| bare().all(|number| number.write(radix, &mut Vec::new()).is_ok());
        // As in C, and gdb's `p/o`: one leading zero, and a byte from 0100 on somewhere.
        let is_c_octal = bare().count() > 1
            && bare().all(|it| {
                it.digits == "0" || matches!(it.digits.as_bytes(), [b'0', b'1'..=b'7', ..])
            })
            && bare().any(|it| it.digits.len() == 4)
            && fit(Self::Octal);
        let Some(odd) = bare().find(|number| !number.is_whole_hex()) else {
            let is_decimal = bare().next().is_some() && bare().all(is_unpadded_decimal);
            let is_source_code = is_list
                && bare().count() < numbers.len()
                && numbers.iter().all(|number| number.len() == 1);
            return Ok(match is_decimal && all_have(2) {
                true if is_source_code => vec![Self::Decimal, Self::Hex],
                true => vec![Self::Hex, Self::Decimal],
                false if bare().count() > 1 && all_have(8) && fit(Self::Binary) => {
                    vec![Self::Binary, Self::Hex]
                }
                false if is_c_octal && is_list => vec![Self::Octal, Self::Hex],
                false if is_c_octal => vec![Self::Hex, Self::Octal],
                false => vec![Self::Hex],
            });
        };
        let is_short_hex = |number: &Number<'_>| {
            number.digits.trim_start_matches("ffffff").len() <= 2 && !number.is_negative
        };
        let is_octal =
            all_have(3) && fit(Self::Octal) && !is_list && !bare().any(|it| it.is_negative);
        let is_padded = !bare().all(is_unpadded_decimal);
        // So many decimal numbers hardly ever lack the digits 8 and 9.
        let is_long = bare().filter(|number| number.digits.len() > 1).count() >= 16;
        let candidates = [
            (Self::Octal, is_octal && is_padded || is_c_octal),
            (Self::Decimal, (all_have(3) || !is_padded) && fit(Self::Decimal)),
            (Self::Octal, is_octal && !is_padded),
            (Self::Hex, bare().all(is_short_hex)),
            (Self::Octal, !is_octal && !is_padded && is_long && fit(Self::Octal)),
        ];
        let is_many = is_list || numbers.len() > 1 || odd.is_negative;
        let fitting = candidates.into_iter().filter(|&(_, fits)| fits && is_many);
        let fitting: Vec<_> = fitting.map(|(radix, _)| radix).collect();
        if !fitting.is_empty() {
            return Ok(fitting);
        }
        if (is_list || odd.is_negative) && bare().all(Number::is_decimal) {
            bare().try_for_each(|number| number.write(Self::Decimal, &mut Vec::new()))?;
        }
        Err(PasteProblem::OddDigits(odd.digits.into()))
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Hex => "hex",
            Self::Decimal => "decimal",
            Self::Octal => "octal",
            Self::Binary => "bits",
        }
    }
}

fn is_unpadded_decimal(number: &Number<'_>) -> bool {
    number.is_decimal() && (number.digits.len() == 1 || !number.digits.starts_with('0'))
}

pub(super) fn is_hex(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Whether a word that is not hex was probably meant to be.
pub(super) fn is_mistyped_hex(word: &str) -> bool {
    let digits = strip_prefix(word, "0x").unwrap_or(word);
    let wrong = digits.chars().filter(|digit| !digit.is_ascii_hexdigit()).count();
    let has_digit = word.contains(|it: char| it.is_ascii_digit());
    match digits.chars().count() {
        _ if wrong == 0 || !digits.chars().all(char::is_alphanumeric) => false,
        2 => !word.eq_ignore_ascii_case("h2") && word != "u8",
        len => has_digit && len > 3 && wrong <= (len / 8).max(1),
    }
}

fn strip_prefix<'a>(word: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = word.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

fn strip_suffix<'a>(word: &'a str, suffix: &str) -> Option<&'a str> {
    let (rest, end) = word.split_at_checked(word.len().checked_sub(suffix.len())?)?;
    end.eq_ignore_ascii_case(suffix).then_some(rest)
}
