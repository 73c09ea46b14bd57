/*
 * Channels to the wire's bytes, by tables that bridge/outputs/recipe.py compiles.
 *
 * bridge/pixels/render.py is the reference. Every product and every sum here is taken in its order, so that both round
 * alike and give the same bytes.
 */
#include "output.h"

#define COUNT(buffer, type) ((size_t)(buffer).len / sizeof(type))
#define TABLE_PAYS_FROM 200 /* codes in a run */

/* Neighbouring codes that are worked out alike: one colour of one segment. */
struct run {
    double scale;          /* the code for full light */
    double weight;         /* mA for each step of the code */
    uint32_t count;        /* of codes */
    uint32_t curve;        /* its start in `curves` */
    uint32_t dimmer;       /* its channel, or a number past the last channel */
    uint32_t dimmer_curve; /* its start in `curves` */
};

/* One byte of each LED's data: eight bits of a code choose the bytes that go on the wire. */
struct lookup {
    uint32_t first_code;
    uint32_t shift;
    uint32_t table; /* its start in `tables` */
    uint32_t at;    /* the first LED's place on the wire */
};

/* Walks the runs of one frame, and holds what all codes of the current one share. */
struct shader {
    const Recipe *recipe;
    const struct frame *frame;
    double share; /* the master times the frame's level */
    size_t next_run;
    size_t first; /* the run's codes, from this one to before `end` */
    size_t end;
    const double *curve;
    double gain;
    double weight;
};

static inline bool next_run(struct shader *shader)
{
    const Recipe *recipe = shader->recipe;
    const double *curves = recipe->curves.buf;
    const struct run *run;

    if (shader->next_run == COUNT(recipe->runs, struct run)) {
        return false;
    }
    run = (const struct run *)recipe->runs.buf + shader->next_run++;
    shader->first = shader->end;
    shader->end += run->count;
    shader->curve = curves + run->curve;
    shader->weight = run->weight;
    shader->gain = run->scale * shader->share;
    if (run->dimmer < recipe->length) {
        shader->gain *= curves[run->dimmer_curve + shader->frame->channels[run->dimmer]];
    }
    return true;
}

/* The exact light of one code of the current run, from 0 to the chip's highest code. */
static inline double light_of(const struct shader *shader, size_t code)
{
    const struct frame *frame = shader->frame;
    const uint32_t *places = shader->recipe->places.buf;
    uint32_t coarse;
    double light;

    if (shader->recipe->is_wide) {
        coarse = places[2 * code + 1];
        light = shader->curve[frame->channels[coarse] << 8 | frame->channels[places[2 * code]]];
    } else {
        coarse = places[code];
        light = shader->curve[frame->channels[coarse]];
    }
    if (frame->has_levels) {
        light *= frame->levels[coarse];
    }
    return light * shader->gain;
}

/* The code for each value of a channel. The runs of a segment mostly share one. */
struct code_table {
    const double *curve;
    double gain;
    uint16_t codes[256];
};

/* These two round the current run, and return the sum of its codes. */
static uint64_t round_each(const struct shader *shader, uint16_t *codes)
{
    uint64_t sum = 0;

    for (size_t n = shader->first; n < shader->end; n++) {
        codes[n] = (uint16_t)lrint(light_of(shader, n));
        sum += codes[n];
    }
    return sum;
}

static uint64_t round_by_table(const struct shader *shader, struct code_table *table, uint16_t *codes)
{
    const uint32_t *places = shader->recipe->places.buf;
    const uint8_t *channels = shader->frame->channels;
    uint64_t sum = 0;

    if (table->curve != shader->curve || table->gain != shader->gain) {
        table->curve = shader->curve;
        table->gain = shader->gain;
        for (size_t value = 0; value < 256; value++) {
            table->codes[value] = (uint16_t)lrint(table->curve[value] * table->gain);
        }
    }
#pragma GCC unroll 4
    for (size_t n = shader->first; n < shader->end; n++) {
        uint16_t code = table->codes[channels[places[n]]];

        codes[n] = code;
        sum += code;
    }
    return sum;
}

/* Returns about what the codes draw, in mA. Each pass over a frame walks a copy of the shader. */
static double round_to_nearest(struct shader shader, uint16_t *codes)
{
    const bool has_byte_values = !shader.recipe->is_wide && !shader.frame->has_levels;
    struct code_table table = {.curve = NULL};
    double drawn = 0;

    while (next_run(&shader)) {
        if (has_byte_values && shader.end - shader.first >= TABLE_PAYS_FROM) {
            drawn += round_by_table(&shader, &table, codes) * shader.weight;
        } else {
            drawn += round_each(&shader, codes) * shader.weight;
        }
    }
    return drawn;
}

struct draw {
    double of_light;
    double of_codes;
};

static struct draw weigh(struct shader shader, const uint16_t *codes)
{
    struct draw draw = {0};

    while (next_run(&shader)) {
        for (size_t n = shader.first; n < shader.end; n++) {
            draw.of_light += light_of(&shader, n) * shader.weight;
            draw.of_codes += codes[n] * shader.weight;
        }
    }
    return draw;
}

static void round_down(struct shader shader, double factor, uint16_t *codes)
{
    while (next_run(&shader)) {
        for (size_t n = shader.first; n < shader.end; n++) {
            codes[n] = (uint16_t)(int32_t)(light_of(&shader, n) * factor);
        }
    }
}

/* Returns the factor by which the budget dimmed the frame. */
static double find_codes(const Recipe *recipe, const struct frame *frame, double master, uint16_t *codes)
{
    const struct shader shader = {
        .recipe = recipe,
        .frame = frame,
        .share = (frame->past_master ? 1 : master) * frame->level,
    };
    struct draw draw;
    double limiter = 1;

    if (round_to_nearest(shader, codes) <= recipe->surely_allowed) {
        return limiter;
    }
    draw = weigh(shader, codes);
    if (draw.of_light > recipe->allowed) {
        limiter = recipe->allowed / draw.of_light * (1 - 1e-9);
    }
    if (limiter < 1 || draw.of_codes > recipe->allowed) {
        round_down(shader, limiter, codes);
    }
    return limiter;
}

static inline void spread(const Recipe *recipe, const struct lookup *lookup, const uint16_t *codes, uint8_t *wire,
                          size_t symbol)
{
    const uint8_t *table = (const uint8_t *)recipe->tables.buf + lookup->table;
    const uint16_t *own = codes + lookup->first_code;
    const size_t leds = recipe->leds;
    const size_t stride = recipe->stride;
    const unsigned shift = lookup->shift;
    uint8_t *first = wire + lookup->at;

#pragma GCC unroll 4
    for (size_t led = 0; led < leds; led++) {
        memcpy(first + led * stride, table + (own[led] >> shift & 0xFF) * symbol, symbol);
    }
}

void recipe_render(const Recipe *recipe, const struct frame *frame, double master, uint16_t *codes, uint8_t *wire)
{
    const struct lookup *lookups = recipe->lookups.buf;

    find_codes(recipe, frame, master, codes);
    for (size_t n = 0; n < COUNT(recipe->lookups, struct lookup); n++) {
        /* A size that the compiler knows is copied without a call. */
        switch (recipe->symbol) {
        case 1:
            spread(recipe, &lookups[n], codes, wire, 1);
            break;
        case 3:
            spread(recipe, &lookups[n], codes, wire, 3);
            break;
        case 4:
            spread(recipe, &lookups[n], codes, wire, 4);
            break;
        case 5:
            spread(recipe, &lookups[n], codes, wire, 5);
            break;
        case 8:
            spread(recipe, &lookups[n], codes, wire, 8);
            break;
        default:
            spread(recipe, &lookups[n], codes, wire, recipe->symbol);
        }
    }
}

static bool places_are_sound(const Recipe *recipe)
{
    const uint32_t *places = recipe->places.buf;

    for (size_t n = 0; n < COUNT(recipe->places, uint32_t); n++) {
        if (places[n] >= recipe->length) {
            return false;
        }
    }
    return true;
}

static bool runs_are_sound(const Recipe *recipe)
{
    const struct run *runs = recipe->runs.buf;
    const uint64_t curves = COUNT(recipe->curves, double);
    const uint64_t values = recipe->is_wide ? 65536 : 256;
    uint64_t codes = 0;

    for (size_t n = 0; n < COUNT(recipe->runs, struct run); n++) {
        if (runs[n].curve + values > curves || runs[n].dimmer_curve + UINT64_C(256) > curves) {
            return false;
        }
        codes += runs[n].count;
    }
    return codes > 0 && codes == recipe->code_count;
}

static bool lookups_are_sound(const Recipe *recipe)
{
    const struct lookup *lookups = recipe->lookups.buf;
    const uint64_t leds = recipe->leds;
    const uint64_t symbol = recipe->symbol;

    for (size_t n = 0; n < COUNT(recipe->lookups, struct lookup); n++) {
        const struct lookup *lookup = &lookups[n];

        if (leds == 0 || lookup->first_code + leds > recipe->code_count || lookup->shift >= 16) {
            return false;
        }
        if (lookup->table + 256 * symbol > COUNT(recipe->tables, uint8_t)) {
            return false;
        }
        if (lookup->at + (leds - 1) * recipe->stride + symbol > COUNT(recipe->blank, uint8_t)) {
            return false;
        }
    }
    return true;
}

static PyObject *Recipe_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {
        "places", "curves", "runs",   "lookups", "tables",  "blank",          "length",
        "leds",   "symbol", "stride", "is_wide", "allowed", "surely_allowed", NULL,
    };
    Recipe *recipe = (Recipe *)type->tp_alloc(type, 0);

    if (!recipe) {
        return NULL;
    }
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "y*y*y*y*y*y*IIIIpdd", names, &recipe->places, &recipe->curves,
                                     &recipe->runs, &recipe->lookups, &recipe->tables, &recipe->blank, &recipe->length,
                                     &recipe->leds, &recipe->symbol, &recipe->stride, &recipe->is_wide,
                                     &recipe->allowed, &recipe->surely_allowed)) {
        goto fail;
    }
    recipe->code_count = COUNT(recipe->places, uint32_t) / (recipe->is_wide ? 2 : 1);
    /* Checked once here, so that rendering stays inside every array, whatever the channels are. */
    if (!places_are_sound(recipe) || !runs_are_sound(recipe) || !lookups_are_sound(recipe)) {
        PyErr_SetString(PyExc_ValueError, "the recipe leaves its arrays");
        goto fail;
    }
    return (PyObject *)recipe;

fail:
    Py_DECREF(recipe);
    return NULL;
}

static void Recipe_dealloc(PyObject *self)
{
    Recipe *recipe = (Recipe *)self;

    PyBuffer_Release(&recipe->places);
    PyBuffer_Release(&recipe->curves);
    PyBuffer_Release(&recipe->runs);
    PyBuffer_Release(&recipe->lookups);
    PyBuffer_Release(&recipe->tables);
    PyBuffer_Release(&recipe->blank);
    Py_TYPE(self)->tp_free(self);
}

/* What a call from Python brings, and room for its codes. */
struct call {
    Py_buffer channels;
    struct frame frame;
    double master;
    uint16_t *codes;
};

/* Returns 0, or -1 with an exception set. Either way, the caller must end_call(). */
static int begin_call(struct call *call, const Recipe *recipe, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"channels", "level", "master", NULL};
    PyObject *level;

    *call = (struct call){.frame.length = recipe->length};
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "y*Od", names, &call->channels, &level, &call->master)) {
        return -1;
    }
    if ((size_t)call->channels.len != recipe->length) {
        PyErr_Format(PyExc_ValueError, "a frame of %zd channels does not fit %u", call->channels.len, recipe->length);
        return -1;
    }
    call->frame.channels = call->channels.buf;
    call->codes = malloc(recipe->code_count * sizeof(*call->codes));
    if (!call->codes) {
        PyErr_NoMemory();
        return -1;
    }
    return frame_set_level(&call->frame, level);
}

static void end_call(struct call *call)
{
    free(call->codes);
    free(call->frame.levels);
    PyBuffer_Release(&call->channels);
}

static PyObject *Recipe_render(PyObject *self, PyObject *args, PyObject *keywords)
{
    const Recipe *recipe = (Recipe *)self;
    struct call call;
    PyObject *wire = NULL;

    if (begin_call(&call, recipe, args, keywords) < 0) {
        goto out;
    }
    wire = PyBytes_FromStringAndSize(NULL, recipe->blank.len);
    if (!wire) {
        goto out;
    }
    memcpy(PyBytes_AS_STRING(wire), recipe->blank.buf, recipe->blank.len);
    recipe_render(recipe, &call.frame, call.master, call.codes, (uint8_t *)PyBytes_AS_STRING(wire));
out:
    end_call(&call);
    return wire;
}

static PyObject *Recipe_codes(PyObject *self, PyObject *args, PyObject *keywords)
{
    const Recipe *recipe = (Recipe *)self;
    const Py_ssize_t size = recipe->code_count * sizeof(uint16_t);
    struct call call;
    PyObject *result = NULL;

    if (begin_call(&call, recipe, args, keywords) == 0) {
        double limiter = find_codes(recipe, &call.frame, call.master, call.codes);

        result = Py_BuildValue("y#d", (const char *)call.codes, size, limiter);
    }
    end_call(&call);
    return result;
}

static PyMethodDef Recipe_methods[] = {
    {.ml_name = "render", .ml_meth = WITH_KEYWORDS(Recipe_render), .ml_flags = METH_VARARGS | METH_KEYWORDS},
    {.ml_name = "codes", .ml_meth = WITH_KEYWORDS(Recipe_codes), .ml_flags = METH_VARARGS | METH_KEYWORDS},
    {0},
};

PyTypeObject RecipeType = {
    .tp_name = "bridge.native._native.Recipe",
    .tp_basicsize = sizeof(Recipe),
    .tp_new = Recipe_new,
    .tp_dealloc = Recipe_dealloc,
    .tp_methods = Recipe_methods,
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0) /* last, as it brings its own comma */
};
