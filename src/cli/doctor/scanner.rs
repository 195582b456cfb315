//! Each clamd: whether it answers, reads files as large as its routes take, and says what it skips.

use std::time::Duration;

use super::finding::{Finding, Topic};
use crate::config::{Address, Config, Limit, Scanner};
use crate::deliver::clamd::reply::Verdict;
use crate::deliver::clamd::{Clamd, Failure, NO_MARKER, trial};

const SCANNER: Topic = Topic("scanner");
const FIRST_ANSWER: Duration = Duration::from_secs(5);

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let mut largest: Vec<(&Address, Limit)> = Vec::new();
    for policy in config.routes.iter().map(|route| &route.policy) {
        let Some(address) = &policy.scan else {
            continue;
        };
        let size = policy.max_body.min(policy.max_file);
        match largest.iter_mut().find(|(known, _)| *known == address) {
            Some((_, most)) => *most = size.max(*most),
            None => largest.push((address, size)),
        }
    }
    let mut findings = Vec::new();
    for (address, size) in largest {
        match examine(address, config.scanner, size).await {
            Ok(found) => findings.extend(found),
            Err(cause) => findings.push(SCANNER.fail(
                format!("clamd at {address} cannot be used: {cause}"),
                match cause == NO_MARKER {
                    true => "remove those two lines from clamd.conf, and restart clamd",
                    false => "see that clamd has started, and that its TCPSocket or LocalSocket is this address",
                },
            )),
        }
    }
    findings
}

async fn examine(
    address: &Address,
    settings: Scanner,
    size: Limit,
) -> Result<[Finding; 2], Failure> {
    let mut impatient = settings;
    impatient.timeout = settings.timeout.min(FIRST_ANSWER);
    Clamd::new(address.clone(), impatient).reads(0).await?;
    let clamd = Clamd::new(address.clone(), settings);
    Ok([sizes(&clamd, size).await?, archives(&clamd).await?])
}

async fn sizes(clamd: &Clamd, size: Limit) -> Result<Finding, Failure> {
    let name = format!("clamd at {}", clamd.address);
    let Some(bytes) = size.get().filter(|bytes| *bytes <= trial::LARGEST) else {
        return Ok(SCANNER.warn(
            format!("{name} reads no file of 2 GiB or more, so those get file_not_scanned"),
            "set a lower max_file or max_body on its routes, and run doctor again",
        ));
    };
    Ok(match clamd.reads(bytes).await? {
        Verdict::Unread(cause) => SCANNER.warn(
            format!("{name} does not read a file of {size} ({cause}), which gets file_not_scanned"),
            format!(
                "set StreamMaxLength, MaxFileSize and MaxScanSize to at least {}M in clamd.conf, \
                 or lower max_file",
                bytes.div_ceil(1 << 20)
            ),
        ),
        _ => SCANNER.ok(format!(
            "{name} reads files of {size}, the most that its routes take"
        )),
    })
}

async fn archives(clamd: &Clamd) -> Result<Finding, Failure> {
    let name = format!("clamd at {}", clamd.address);
    Ok(if passes(clamd, &trial::nested()).await? {
        SCANNER.warn(
            format!("{name} calls an archive clean when its limits let it read only a part"),
            "set AlertExceedsMax yes in clamd.conf",
        )
    } else if passes(clamd, &trial::oversize()).await? {
        SCANNER.warn(
            format!("{name} calls a zip clean after it has read only the start of a file in it"),
            "set MaxFileSize as high as MaxScanSize in clamd.conf, and both below 2G",
        )
    } else {
        SCANNER.ok(format!("{name} reports archives that are over its limits"))
    })
}

async fn passes(clamd: &Clamd, file: &[u8]) -> Result<bool, Failure> {
    let mut stream = clamd.open().await?;
    stream.send(file).await;
    Ok(stream.finish().await? == Verdict::Clean)
}
