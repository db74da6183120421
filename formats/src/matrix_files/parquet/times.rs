//! Moments, durations and periods, spelled as pandas spells them.

use chrono::{DateTime, NaiveTime, Timelike};

pub(super) const SECONDS_PER_DAY: i64 = 24 * 60 * 60;
const NANOSECONDS_PER_SECOND: i64 = 1_000_000_000;
const WEEKDAYS: [&str; 7] = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

/// A time since 1970 as `2024-01-31 12:30:00`, or as a date if it is midnight.
pub(super) fn moment(ticks: i64, per_second: i64) -> String {
    let nanoseconds = ticks.rem_euclid(per_second) * (NANOSECONDS_PER_SECOND / per_second);
    match DateTime::from_timestamp(ticks.div_euclid(per_second), nanoseconds as u32) {
        Some(moment) if moment.time() == NaiveTime::MIN => moment.date_naive().to_string(),
        Some(moment) => moment.naive_utc().to_string(),
        None => ticks.to_string(),
    }
}

/// A length of time as `2 days 12:30:00`, or as `-1 days +23:59:59.500000`.
pub(super) fn duration(ticks: i64, per_second: i64) -> String {
    let seconds = ticks.div_euclid(per_second);
    let (days, rest) = (seconds.div_euclid(SECONDS_PER_DAY), seconds.rem_euclid(SECONDS_PER_DAY));
    let sign = if days < 0 { "+" } else { "" };
    let fraction = match ticks.rem_euclid(per_second) * (NANOSECONDS_PER_SECOND / per_second) {
        0 => String::new(),
        nanoseconds if nanoseconds % 1000 == 0 => format!(".{:06}", nanoseconds / 1000),
        nanoseconds => format!(".{nanoseconds:09}"),
    };
    format!("{days} days {sign}{:02}:{:02}:{:02}{fraction}", rest / 3600, rest / 60 % 60, rest % 60)
}

/// The length of pandas' periods, which it numbers from about the start of 1970.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Period {
    Year,
    Quarter,
    Month,
    /// A week that ends so many days after Sunday.
    Week {
        last_day: i64,
    },
    BusinessDay,
    Day,
    Minutes(i64),
    /// A second over ten to this power.
    Second {
        places: u32,
    },
}

impl Period {
    /// The period that pandas names with a frequency such as `M`, `2h` or `Q-DEC`.
    pub fn of_frequency(frequency: &str) -> Option<Self> {
        // A multiple is numbered by its first unit.
        let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
        let (unit, end) = frequency.split_once('-').unwrap_or((frequency, "SUN"));
        Some(match unit {
            "Y" | "A" => Self::Year,
            "Q" => Self::Quarter,
            "M" => Self::Month,
            "W" => Self::Week { last_day: WEEKDAYS.iter().position(|&day| day == end)? as i64 },
            "B" => Self::BusinessDay,
            "D" => Self::Day,
            "h" | "H" => Self::Minutes(60),
            "min" | "T" => Self::Minutes(1),
            "s" | "S" => Self::Second { places: 0 },
            "ms" | "L" => Self::Second { places: 3 },
            "us" | "U" => Self::Second { places: 6 },
            "ns" | "N" => Self::Second { places: 9 },
            _ => return None,
        })
    }

    /// The period with this number, such as `2020Q1`. One that is off the calendar is its number.
    pub fn spell(self, number: i64) -> String {
        self.on_calendar(number).unwrap_or_else(|| number.to_string())
    }

    fn on_calendar(self, number: i64) -> Option<String> {
        let year = |per_year| number.div_euclid(per_year).checked_add(1970);
        let time = |seconds| DateTime::from_timestamp(seconds, 0).map(|time| time.naive_utc());
        let date = |days: i64| Some(time(days.checked_mul(SECONDS_PER_DAY)?)?.date());
        Some(match self {
            Self::Year => year(1)?.to_string(),
            Self::Quarter => format!("{}Q{}", year(4)?, number.rem_euclid(4) + 1),
            Self::Month => format!("{}-{:02}", year(12)?, number.rem_euclid(12) + 1),
            // 1970 began on a Thursday, four days after a Sunday and three after a Monday.
            Self::Week { last_day } => {
                let last = number.checked_mul(7)?.checked_add(last_day - 4)?;
                format!("{}/{}", date(last.checked_sub(6)?)?, date(last)?)
            }
            Self::BusinessDay => {
                let weekends = number.checked_add(3)?.div_euclid(5);
                date(number.checked_add(2 * weekends)?)?.to_string()
            }
            Self::Day => date(number)?.to_string(),
            Self::Minutes(minutes) => {
                let start = time(number.checked_mul(60 * minutes)?)?;
                format!("{} {:02}:{:02}", start.date(), start.hour(), start.minute())
            }
            Self::Second { places: 0 } => time(number)?.to_string(),
            Self::Second { places } => {
                let per_second = 10_i64.pow(places);
                let (start, ticks) = (number.div_euclid(per_second), number.rem_euclid(per_second));
                format!("{}.{ticks:0width$}", time(start)?, width = places as usize)
            }
        })
    }
}
