/* What the module's two halves share: flows.c reads packets into frames, and port.c writes frames to devices. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

typedef struct Port Port;
extern PyTypeObject PortType;

/* Makes this the port's newest frame. Call it with the GIL held. It copies, and never waits for a transfer.
 * `channels` is a whole layout buffer; one of another length is counted as skipped.
 * `arrived` is in seconds of CLOCK_MONOTONIC, or NAN if no packet caused the frame. */
void port_post(Port *port, const uint8_t *channels, size_t length, double arrived);
