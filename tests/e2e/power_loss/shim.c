/* A disk that keeps only what was synced, loaded with LD_PRELOAD. disk.rs is its other half.
 *
 * All processes share the folder $DISK_STATE:
 *   syncs    one byte for each sync so far; also the lock
 *   plan     "N ACTION ERRNO": from the Nth sync on, (d)ie, fail (s)yncs, or fail the (w)rites before
 *   ignore   a pattern for the paths whose syncs do nothing
 *   struck   exists once the plan has taken effect
 *   ID       what is durable of a file (its bytes) or a folder (lines of "ID d|f NAME")
 * An ID is an inode with its time of birth, since inode numbers are used again.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { ID_SIZE = 64 };

struct plan {
    long from;
    char action;
    int error;
};

static int state;

static long must(long result) {
    if (result < 0) {
        perror("the simulated disk");
        abort();
    }
    return result;
}

__attribute__((constructor)) static void open_state(void) {
    state = must(open(getenv("DISK_STATE"), O_DIRECTORY | O_CLOEXEC));
}

static int create(const char *name, int flags) {
    return must(openat(state, name, O_WRONLY | O_CREAT | O_CLOEXEC | flags, 0600));
}

/* Leaves `text` as it is if there is no such file. */
static void read_state(const char *name, char *text, size_t size) {
    int file = openat(state, name, O_RDONLY | O_CLOEXEC);
    if (file >= 0) {
        text[must(read(file, text, size - 1))] = 0;
        close(file);
    }
}

/* The plan, if the next sync is within it. */
static struct plan plan_in_force(void) {
    struct plan plan, none = {0};
    struct stat syncs;
    char text[64] = "";
    read_state("plan", text, sizeof text);
    if (sscanf(text, "%ld %c %d", &plan.from, &plan.action, &plan.error) != 3)
        return none;
    must(fstatat(state, "syncs", &syncs, 0));
    return syncs.st_size + 1 >= plan.from ? plan : none;
}

static int strike(struct plan plan) {
    close(create("struck", 0));
    if (plan.action == 'd')
        raise(SIGKILL);
    errno = plan.error;
    return -1;
}

/* Returns 'd' for a folder, 'f' for a file, and 0 for a name that has just gone. */
static char identify(int at, const char *name, char *id) {
    struct statx s = {0};
    if (statx(at, name, AT_EMPTY_PATH, STATX_TYPE | STATX_INO | STATX_BTIME, &s))
        return 0;
    snprintf(id, ID_SIZE, "%llu-%lld", s.stx_ino, s.stx_btime.tv_sec * 1000000000 + s.stx_btime.tv_nsec);
    return S_ISDIR(s.stx_mode) ? 'd' : 'f';
}

static void copy_names(int folder, int copy) {
    DIR *names = fdopendir(must(openat(folder, ".", O_DIRECTORY | O_CLOEXEC)));
    for (struct dirent *entry; (entry = readdir(names));) {
        char id[ID_SIZE], kind = identify(folder, entry->d_name, id);
        if (kind && strcmp(entry->d_name, ".") && strcmp(entry->d_name, ".."))
            must(dprintf(copy, "%s %c %s\n", id, kind, entry->d_name));
    }
    closedir(names);
}

/* Reads through the caller's descriptor: closing another would drop SQLite's locks. */
static void make_durable(int file) {
    char id[ID_SIZE];
    int copy = create("copy", O_TRUNC);
    if (identify(file, "", id) == 'd')
        copy_names(file, copy);
    else
        for (off_t offset = 0; must(sendfile(copy, file, &offset, INT_MAX));) {}
    close(copy);
    must(renameat(state, "copy", state, id));
}

static int is_ignored(int file) {
    char link[32], path[PATH_MAX], pattern[64] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    path[must(readlink(link, path, sizeof path - 1))] = 0;
    read_state("ignore", pattern, sizeof pattern);
    return fnmatch(pattern, path, 0) == 0;
}

int fsync(int file) {
    int syncs = create("syncs", O_APPEND);
    must(flock(syncs, LOCK_EX));
    struct plan plan = plan_in_force();
    int fails = plan.action == 'd' || plan.action == 's';
    if (!fails) {
        if (!is_ignored(file))
            make_durable(file);
        must(syscall(SYS_write, syncs, ".", 1));
    }
    close(syncs);
    return fails ? strike(plan) : 0;
}

int fdatasync(int file) {
    return fsync(file);
}

static int write_fails(int file) {
    struct stat s;
    if (fstat(file, &s) || !S_ISREG(s.st_mode))
        return 0;
    struct plan plan = plan_in_force();
    return plan.action == 'w' && strike(plan);
}

ssize_t write(int file, const void *bytes, size_t size) {
    return write_fails(file) ? -1 : syscall(SYS_write, file, bytes, size);
}

ssize_t pwrite64(int file, const void *bytes, size_t size, off64_t offset) {
    return write_fails(file) ? -1 : syscall(SYS_pwrite64, file, bytes, size, offset);
}

ssize_t pwrite(int file, const void *bytes, size_t size, off_t offset) {
    return pwrite64(file, bytes, size, offset);
}
