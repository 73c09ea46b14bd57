/* Loaded with LD_PRELOAD: a card that stalls or is full, and a machine without threads. It uses files in FAKESPI_DIR.
 *
 * stall       fsync blocks, from the first file or folder whose path ends with this file's text, until it is removed
 * stalled     made when the first fsync blocks
 * full        fsync fails with ENOSPC for a path that holds this file's text
 * no-threads  pthread_create fails
 * journal     gets a line for each fsync and each rename that succeeds: the call and its paths, with tabs between
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static FILE *open_switch(const char *name, const char *mode) {
    const char *folder = getenv("FAKESPI_DIR");
    char path[PATH_MAX];
    if (!folder) {
        return NULL;
    }
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return fopen(path, mode);
}

static bool touch_switch(const char *name, const char *mode) {
    FILE *file = open_switch(name, mode);
    if (file) {
        fclose(file);
    }
    return file != NULL;
}

/* Where the switch's text comes last in the path. NULL if it does not, or if the switch is off. */
static const char *after_text_of(const char *name, const char *path) {
    char text[64] = "";
    const char *after = NULL;
    FILE *file = open_switch(name, "r");
    if (!file) {
        return NULL;
    }
    size_t length = fread(text, 1, sizeof text - 1, file);
    fclose(file);
    for (size_t at = 0; at <= strlen(path); at++) {
        if (strncmp(path + at, text, length) == 0) {
            after = path + at + length;
        }
    }
    return after;
}

static int note(int result, const char *call, const char *path, const char *other) {
    FILE *journal = result == 0 ? open_switch("journal", "a") : NULL;
    if (journal) {
        fprintf(journal, "%s\t%s\t%s\n", call, path, other);
        fclose(journal);
    }
    return result;
}

int fsync(int fd) {
    char link[64], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0) {
        return -1;
    }
    const char *rest = after_text_of("stall", path);
    if (rest && !*rest) {
        touch_switch("stalled", "w");
    }
    while (touch_switch("stalled", "r") && touch_switch("stall", "r")) {
        usleep(2000);
    }
    if (after_text_of("full", path)) {
        errno = ENOSPC;
        return -1;
    }
    return note(syscall(SYS_fsync, fd), "fsync", path, "");
}

int rename(const char *old, const char *new) {
    return note(renameat(AT_FDCWD, old, AT_FDCWD, new), "rename", old, new);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument) {
    __typeof__(pthread_create) *real = dlsym(RTLD_NEXT, "pthread_create");
    return touch_switch("no-threads", "r") ? EAGAIN : real(thread, attributes, run, argument);
}
