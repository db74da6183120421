//! Gathers numbers from text: exact integers until the first fraction, floats from then on.

use num_bigint::BigInt;
use sdmm_phases::numbers::{MAX_ENTRIES, Values};

use super::error::{Fault, Located, Place};
use super::literal::{Exact, Literal};
use super::memory::try_zeroed;

/// A matrix's values so far, in the order read.
pub(super) struct Collector {
    /// Integers, or the bits of floats, so that the change between them needs no second vector.
    words: Vec<i64>,
    len: usize,
    holds_floats: bool,
    integers_only: bool,
    /// The integers outside `i64`, by index. Their words hold their nearest floats.
    wide: Vec<(usize, BigInt)>,
    /// The first integer that no float holds, which is a fault only if a fraction follows.
    first_overflow: Option<Place>,
    /// Room to respell a number for the float parser.
    scratch: Vec<u8>,
}

impl Collector {
    /// Makes room for up to `capacity` values, which callers derive from the length of the text.
    pub(super) fn new(capacity: usize, integers_only: bool) -> Result<Self, Fault> {
        Ok(Self {
            words: try_zeroed(capacity.min(MAX_ENTRIES))?,
            len: 0,
            holds_floats: false,
            integers_only,
            wide: Vec::new(),
            first_overflow: None,
            scratch: Vec::new(),
        })
    }

    pub(super) fn holds_floats(&self) -> bool {
        self.holds_floats
    }

    #[inline(always)]
    pub(super) fn push_integer(&mut self, value: i64) -> Result<(), Located> {
        self.push_word(if self.holds_floats { float_word(value as f64) } else { value })
    }

    #[inline]
    pub(super) fn push(&mut self, literal: Literal<'_>, place: Place) -> Result<(), Located> {
        if !self.holds_floats {
            match literal.exact() {
                Exact::Word(value) => return self.push_word(value),
                Exact::Wide => return self.push_wide(literal, place),
                Exact::TooLong => return Err(Fault::TooManyDigits.at(place)),
                Exact::Fraction if self.integers_only => return Err(Fault::NotAnInteger.at(place)),
                Exact::Fraction => self.change_to_floats()?,
            }
        }
        let value = literal.to_float(&mut self.scratch);
        self.push_word(float_word(value.ok_or_else(|| Fault::FloatOverflow.at(place))?))
    }

    #[inline(always)]
    fn push_word(&mut self, word: i64) -> Result<(), Located> {
        let Some(slot) = self.words.get_mut(self.len) else {
            return Err(Fault::TooLarge { limit: MAX_ENTRIES }.into());
        };
        *slot = word;
        self.len += 1;
        Ok(())
    }

    /// Adds an integer outside `i64`.
    fn push_wide(&mut self, literal: Literal<'_>, place: Place) -> Result<(), Located> {
        let nearest = literal.to_float(&mut self.scratch);
        if nearest.is_none() {
            self.first_overflow.get_or_insert(place);
        }
        self.wide.push((self.len, literal.to_big()));
        self.push_word(nearest.map_or(0, float_word))
    }

    /// Rounds the integers so far, in place.
    #[cold]
    fn change_to_floats(&mut self) -> Result<(), Located> {
        if let Some(place) = self.first_overflow {
            return Err(Fault::FloatOverflow.at(place));
        }
        let mut wide = self.wide.drain(..).map(|(index, _)| index).peekable();
        for (index, word) in self.words[..self.len].iter_mut().enumerate() {
            if wide.next_if_eq(&index).is_none() {
                *word = float_word(*word as f64);
            }
        }
        self.holds_floats = true;
        Ok(())
    }

    /// The values, in the narrowest kind that holds them all.
    pub(super) fn finish(mut self) -> Result<Values, Fault> {
        self.words.truncate(self.len);
        if self.holds_floats {
            return Ok(Values::Float(bytemuck::cast_vec(self.words)));
        }
        if self.wide.is_empty() {
            return Ok(Values::Signed(self.words));
        }
        let mut values = try_zeroed::<BigInt>(self.len)?;
        let mut wide = self.wide.into_iter().peekable();
        for (index, (value, word)) in values.iter_mut().zip(self.words).enumerate() {
            *value = wide.next_if(|(at, _)| *at == index).map_or_else(|| word.into(), |(_, v)| v);
        }
        Ok(Values::Big(values))
    }
}

fn float_word(value: f64) -> i64 {
    value.to_bits().cast_signed()
}
