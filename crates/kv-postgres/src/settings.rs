//! All of libpq's settings, as of PostgreSQL 18: where each comes from, and whether it is honoured or refused.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::OsString;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use tokio_postgres::Config;

use self::Support::{Driver, Irrelevant, OneOf, Own, Refused, RefusedWithTls};
use crate::Error;
use crate::url::Parameter;

#[derive(Clone, Copy)]
enum Support {
    /// `tokio-postgres` has a parameter of this name and meaning.
    Driver,
    /// This crate reads the value.
    Own,
    /// Only these values can be honoured.
    OneOf(&'static [&'static str]),
    /// libpq uses it only for Unix sockets or GSSAPI, which are refused elsewhere.
    Irrelevant,
    Refused,
    /// With `sslmode=disable`, libpq does not use it either.
    RefusedWithTls,
}

const TLS_VERSIONS: &[&str] = &["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];

/// Each parameter with its environment variable, if it has one.
const KNOWN: &[(&str, Option<&str>, Support)] = &[
    ("host", Some("PGHOST"), Driver),
    ("hostaddr", Some("PGHOSTADDR"), Driver),
    ("port", Some("PGPORT"), Driver),
    ("dbname", Some("PGDATABASE"), Driver),
    ("user", Some("PGUSER"), Driver),
    ("password", Some("PGPASSWORD"), Own),
    ("passfile", Some("PGPASSFILE"), Own),
    ("service", Some("PGSERVICE"), Refused),
    ("options", Some("PGOPTIONS"), Driver),
    ("application_name", Some("PGAPPNAME"), Driver),
    ("fallback_application_name", None, Own),
    ("client_encoding", Some("PGCLIENTENCODING"), OneOf(&["UTF8", "UTF-8", "unicode", "auto"])),
    ("replication", None, OneOf(&["false", "off", "no", "0"])),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS"), Driver),
    ("load_balance_hosts", Some("PGLOADBALANCEHOSTS"), Driver),
    ("min_protocol_version", Some("PGMINPROTOCOLVERSION"), OneOf(&["3.0"])),
    ("max_protocol_version", Some("PGMAXPROTOCOLVERSION"), OneOf(&["3.0", "3.2", "latest"])),
    // TCP.
    ("connect_timeout", Some("PGCONNECT_TIMEOUT"), Driver),
    ("keepalives", None, Driver),
    ("keepalives_idle", None, Driver),
    ("keepalives_interval", None, Driver),
    ("keepalives_count", None, Own),
    // The driver's name for `keepalives_count`.
    ("keepalives_retries", None, Driver),
    ("tcp_user_timeout", None, Driver),
    // TLS.
    ("sslmode", Some("PGSSLMODE"), Own),
    ("sslrootcert", Some("PGSSLROOTCERT"), Own),
    ("sslnegotiation", Some("PGSSLNEGOTIATION"), Driver),
    ("sslsni", Some("PGSSLSNI"), OneOf(&["0", "1"])),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION"), OneOf(TLS_VERSIONS)),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION"), OneOf(&["TLSv1.2", "TLSv1.3"])),
    ("sslcompression", Some("PGSSLCOMPRESSION"), OneOf(&["0"])),
    ("sslcertmode", Some("PGSSLCERTMODE"), OneOf(&["disable", "allow"])),
    ("sslcert", Some("PGSSLCERT"), RefusedWithTls),
    ("sslkey", Some("PGSSLKEY"), RefusedWithTls),
    ("sslpassword", None, RefusedWithTls),
    ("sslcrl", Some("PGSSLCRL"), RefusedWithTls),
    ("sslcrldir", Some("PGSSLCRLDIR"), RefusedWithTls),
    ("sslkeylogfile", None, RefusedWithTls),
    // Authentication.
    ("channel_binding", Some("PGCHANNELBINDING"), Driver),
    ("require_auth", Some("PGREQUIREAUTH"), Refused),
    ("scram_client_key", None, Refused),
    ("scram_server_key", None, Refused),
    ("oauth_issuer", None, Refused),
    ("oauth_client_id", None, Refused),
    ("oauth_client_secret", None, Refused),
    ("oauth_scope", None, Refused),
    ("gssencmode", Some("PGGSSENCMODE"), OneOf(&["disable", "prefer"])),
    ("gssdelegation", Some("PGGSSDELEGATION"), Irrelevant),
    ("gsslib", Some("PGGSSLIB"), Irrelevant),
    ("krbsrvname", Some("PGKRBSRVNAME"), Irrelevant),
    ("requirepeer", Some("PGREQUIREPEER"), Irrelevant),
];

/// The variables that set one of the server's settings for the session.
const SESSION_VARIABLES: [(&str, &str); 3] = [("DateStyle", "PGDATESTYLE"), ("TimeZone", "PGTZ"), ("geqo", "PGGEQO")];

/// An empty value of these is an error, as in libpq. Taken as the default, it would undo what a variable demands.
const NEVER_EMPTY: [&str; 2] = ["sslmode", "channel_binding"];

/// Looks up an environment variable.
pub(crate) type Environment<'a> = &'a dyn Fn(&str) -> Option<OsString>;

/// One setting that has a value.
pub(crate) struct Setting {
    name: &'static str,
    value: Vec<u8>,
    /// `None` if the value is from the URL.
    variable: Option<&'static str>,
    support: Support,
}

impl Setting {
    pub(crate) fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.value)
    }

    /// The value as it was given. A password need not be UTF-8.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.value
    }

    /// An error that names the parameter or the variable. It never quotes the value, which may be a password.
    pub(crate) fn refusal(&self, why: &str) -> Error {
        match self.variable {
            Some(name) => Error::Variable { name, why: why.into() },
            None => Error::InvalidUrl(format!("`{}` {why}", self.name)),
        }
    }

    fn as_query(&self) -> String {
        format!("{}={}", self.name, percent_encode(&self.value, NON_ALPHANUMERIC))
    }
}

/// The settings that have a value, by the name of their parameter.
pub(crate) struct Settings(BTreeMap<&'static str, Setting>);

impl Settings {
    /// A parameter overrides an earlier one and its variable, also if it is empty. An empty variable counts as unset.
    pub(crate) fn gather(parameters: &[Parameter], environment: Environment<'_>) -> Result<Self, Error> {
        check_names(parameters)?;
        let read = |variable| Some(environment(variable)?.into_encoded_bytes()).filter(|value| !value.is_empty());
        let mut settings = BTreeMap::new();
        for &(name, variable, support) in KNOWN {
            let (value, variable) = match parameters.iter().rfind(|parameter| parameter.name == name) {
                Some(parameter) => (Some(parameter.value.clone()), None),
                None => (variable.and_then(read), variable),
            };
            if let Some(value) = value.filter(|value| !value.is_empty() || NEVER_EMPTY.contains(&name)) {
                settings.insert(name, Setting { name, value, variable, support });
            }
        }
        if read("PGREQUIRESSL").is_some_and(|flag| flag.starts_with(b"1")) {
            let (name, variable) = ("sslmode", Some("PGREQUIRESSL"));
            settings.entry(name).or_insert(Setting { name, value: b"require".into(), variable, support: Own });
        }
        let settings = Self(settings);
        settings.0.values().try_for_each(|setting| settings.check(setting))?;
        Ok(settings)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Setting> {
        self.0.get(name)
    }

    /// Whether the setting has this value, in any case.
    pub(crate) fn is(&self, name: &str, value: &str) -> bool {
        self.get(name).is_some_and(|setting| setting.text().eq_ignore_ascii_case(value))
    }

    /// The settings that the driver reads by itself.
    pub(crate) fn driver_config(&self) -> Result<Config, Error> {
        let for_driver = self.0.values().filter(|setting| matches!(setting.support, Driver));
        let query = for_driver.map(Setting::as_query).collect::<Vec<_>>().join("&");
        parse_query(&query).map_err(|_| Error::InvalidUrl("its parameters do not fit together".into()))
    }

    fn check(&self, setting: &Setting) -> Result<(), Error> {
        match setting.support {
            Driver if parse_query(&setting.as_query()).is_err() => {
                Err(setting.refusal("has a value that is invalid or not supported"))
            }
            OneOf(values) if !values.iter().any(|value| self.is(setting.name, value)) => {
                Err(setting.refusal(&format!("must be {}", values.join(" or "))))
            }
            RefusedWithTls if self.is("sslmode", "disable") => Ok(()),
            Refused | RefusedWithTls => Err(setting.refusal("is not supported")),
            Driver | OneOf(_) | Own | Irrelevant => Ok(()),
        }
    }
}

/// The server's settings that the environment asks for, with their values.
pub(crate) fn for_session(environment: Environment<'_>) -> Vec<(&'static str, String)> {
    let read = |(name, variable)| Some((name, environment(variable)?.to_string_lossy().into_owned()));
    let given = SESSION_VARIABLES.into_iter().filter_map(read);
    given.filter(|(_, value)| !value.is_empty() && !value.eq_ignore_ascii_case("default")).collect()
}

fn check_names(parameters: &[Parameter]) -> Result<(), Error> {
    let why = match parameters.iter().find(|parameter| KNOWN.iter().all(|(name, ..)| *name != parameter.name)) {
        None => return Ok(()),
        Some(unknown) if unknown.follows_secret => {
            "a parameter after the password is unknown; in a value, write & as %26".into()
        }
        Some(unknown) => format!("the parameter {:?} is unknown", unknown.name),
    };
    Err(Error::InvalidUrl(why))
}

fn parse_query(query: &str) -> Result<Config, tokio_postgres::Error> {
    format!("postgres://?{query}").parse()
}
