/* Loaded with LD_PRELOAD: a card that stalls and a machine without threads, switched by files in FAKESPI_DIR.
 *
 * stall       fsync blocks, from the first file or folder whose path ends with this file's text, until it is removed
 * stalled     made when the first fsync blocks
 * no-threads  pthread_create fails
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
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

static bool begins_stall(int fd) {
    char link[64], path[PATH_MAX] = "", ending[64] = "";
    FILE *stall = open_switch("stall", "r");
    if (!stall) {
        return false;
    }
    size_t wanted = fread(ending, 1, sizeof ending - 1, stall);
    fclose(stall);
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path - 1);
    return length >= (ssize_t)wanted && strcmp(path + length - wanted, ending) == 0;
}

int fsync(int fd) {
    if (begins_stall(fd)) {
        touch_switch("stalled", "w");
    }
    while (touch_switch("stalled", "r") && touch_switch("stall", "r")) {
        usleep(2000);
    }
    return syscall(SYS_fsync, fd);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *), void *argument) {
    __typeof__(pthread_create) *real = dlsym(RTLD_NEXT, "pthread_create");
    return touch_switch("no-threads", "r") ? EAGAIN : real(thread, attributes, run, argument);
}
