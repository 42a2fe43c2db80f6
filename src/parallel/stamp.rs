//! Tells that a file has not changed, where its dates can be trusted to show that.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, SystemTime};

/// Two changes within one tick of the kernel's clock, at most 10 ms, can get the same date.
const SETTLING: Duration = Duration::from_millis(20);
/// Bounds the delay for a change that sets no date, such as one through a memory mapping.
const LIFETIME: Duration = Duration::from_millis(100);

/// Device, inode and size, and the time of the last change, which no program can set.
type Identity = ([u64; 3], SystemTime);

pub(crate) struct Stamp {
    identity: Identity,
    taken: SystemTime,
}

impl Stamp {
    /// To be taken before the file is read. `None` if a later change might leave its dates as they are.
    pub fn of(file: &File) -> Option<Self> {
        let (taken, identity) = (SystemTime::now(), system::identity(&file.metadata().ok()?)?);
        let has_settled = taken.duration_since(identity.1).is_ok_and(|age| age > SETTLING);
        (has_settled && system::is_local(file)).then_some(Self { identity, taken })
    }

    /// Whether `path` still names the same file with the same contents.
    pub fn holds_for(&self, path: &Path) -> bool {
        self.taken.elapsed().is_ok_and(|age| age < LIFETIME)
            && fs::metadata(path).is_ok_and(|metadata| system::identity(&metadata) == Some(self.identity))
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    use super::{Duration, File, Identity, SystemTime, fs};

    /// `None` unless this is a plain file whose dates are finer than seconds.
    pub fn identity(file: &fs::Metadata) -> Option<Identity> {
        let changed = Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec().try_into().ok()?);
        let identity = ([file.dev(), file.ino(), file.len()], SystemTime::UNIX_EPOCH.checked_add(changed)?);
        (file.is_file() && changed.subsec_nanos() != 0).then_some(identity)
    }

    /// A network file system has another clock, and shows another node's change only when the file is opened.
    pub fn is_local(file: &File) -> bool {
        let local = [
            libc::EXT4_SUPER_MAGIC,
            libc::XFS_SUPER_MAGIC,
            libc::BTRFS_SUPER_MAGIC,
            libc::TMPFS_MAGIC,
            libc::OVERLAYFS_SUPER_MAGIC,
        ];
        // SAFETY: the descriptor is open, and zeros are a valid `statfs` for the call to fill.
        unsafe {
            let mut found: libc::statfs = std::mem::zeroed();
            libc::fstatfs(file.as_raw_fd(), &mut found) == 0
                && local.iter().any(|&kind| kind as u32 == found.f_type as u32)
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub fn identity(_: &super::fs::Metadata) -> Option<super::Identity> {
        None
    }

    pub fn is_local(_: &super::File) -> bool {
        false
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_lapses_with_any_change_and_with_time() {
        // Linux keeps this folder in memory, whatever holds the other temporary files.
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        let (path, other) = (folder.path().join("a"), folder.path().join("b"));
        let settled = || {
            [&path, &other].into_iter().for_each(|path| fs::write(path, "1").unwrap());
            std::thread::sleep(2 * SETTLING);
            let stamp = Stamp::of(&File::open(&path).unwrap()).unwrap();
            assert!(stamp.holds_for(&path) || stamp.taken.elapsed().unwrap() >= LIFETIME);
            stamp
        };

        let (stamp, modified) = (settled(), fs::metadata(&path).unwrap().modified().unwrap());
        fs::write(&path, "2").unwrap();
        File::open(&path).unwrap().set_modified(modified).unwrap();
        assert!(!stamp.holds_for(&path));

        let stamp = settled();
        assert!(!stamp.holds_for(&other));
        std::thread::sleep(LIFETIME);
        assert!(!stamp.holds_for(&path));
    }

    #[test]
    fn a_new_file_and_a_made_up_one_get_no_stamp() {
        let start = SystemTime::now();
        let new = tempfile::tempfile_in("/dev/shm").unwrap();
        assert!(Stamp::of(&new).is_none() || start.elapsed().unwrap() > SETTLING / 2);
        let made_up = File::open("/proc/self/stat").unwrap();
        std::thread::sleep(2 * SETTLING);
        assert!(Stamp::of(&made_up).is_none());
    }
}
