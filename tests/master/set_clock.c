/* Loaded with LD_PRELOAD: the wall clock is ahead by the seconds in the file "clock", beside the stand-in devices. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time)
{
    int result = syscall(SYS_clock_gettime, clock, time);
    const char *folder = clock == CLOCK_REALTIME ? getenv("FAKESPI_DIR") : NULL;
    char path[4096];
    long ahead;

    if (!folder) {
        return result;
    }
    snprintf(path, sizeof path, "%s/clock", folder);
    FILE *file = fopen(path, "r");
    if (!file) {
        return result;
    }
    if (fscanf(file, "%ld", &ahead) == 1) {
        time->tv_sec += ahead;
    }
    fclose(file);
    return result;
}
