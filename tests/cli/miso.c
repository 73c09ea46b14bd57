/* Loaded before the stand-in spidev, whose MISO is always low. Plays the file MISO_FILE on that line. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <linux/spi/spidev.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

int ioctl(int fd, unsigned long request, ...) {
    __typeof__(ioctl) *next = dlsym(RTLD_NEXT, "ioctl");
    va_list rest;
    va_start(rest, request);
    struct spi_ioc_transfer *transfer = va_arg(rest, void *);
    va_end(rest);
    int result = next(fd, request, transfer);
    FILE *file;
    if (result > 0 && request == SPI_IOC_MESSAGE(1) && (file = fopen(getenv("MISO_FILE"), "rb"))) {
        result = fread((void *)(uintptr_t)transfer->rx_buf, 1, transfer->len, file);
        fclose(file);
    }
    return result;
}
