//! One line of the doctor's output.

use std::fmt;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Ok,
    /// It could not be tried.
    Skip,
    /// Uploads work, but slowly, or not all of them, or not for long.
    Warn,
    Fail,
}

#[derive(PartialEq, Eq)]
pub(super) struct Finding {
    pub(super) level: Level,
    topic: Topic,
    text: String,
    cure: String,
}

/// What a finding is about, in one word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Topic(pub(super) &'static str);

impl Topic {
    pub(super) fn ok(self, text: impl ToString) -> Finding {
        self.finding(Level::Ok, text, "")
    }

    pub(super) fn skip(self, text: impl ToString, cure: impl ToString) -> Finding {
        self.finding(Level::Skip, text, cure)
    }

    pub(super) fn warn(self, text: impl ToString, cure: impl ToString) -> Finding {
        self.finding(Level::Warn, text, cure)
    }

    pub(super) fn fail(self, text: impl ToString, cure: impl ToString) -> Finding {
        self.finding(Level::Fail, text, cure)
    }

    pub(super) fn finding(self, level: Level, text: impl ToString, cure: impl ToString) -> Finding {
        Finding {
            level,
            topic: self,
            text: text.to_string(),
            cure: cure.to_string(),
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = match self.level {
            Level::Ok => "ok",
            Level::Skip => "skip",
            Level::Warn => "warn",
            Level::Fail => "FAIL",
        };
        let mut line = format!("{level:4}  {:11}  {}", self.topic.0, self.text);
        if !self.cure.is_empty() {
            line += &format!(". Cure: {}", self.cure);
        }
        // Some of the text comes from other programs.
        f.write_str(&line.replace(char::is_control, " "))
    }
}
