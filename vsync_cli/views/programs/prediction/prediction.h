/* Predicts a new program's targets from an old program's, given both masked images.
 *
 * Only a receiver runs this, so it may change in any release. A wrong guess costs bytes.
 */
#ifndef VSYNC_PREDICTION_H
#define VSYNC_PREDICTION_H

#include "../spelling.h"

/* align.c. A run of the new image is much like the old one `offset` further on. */
typedef struct {
    uint32_t start, stop;
    int32_t offset;
} Run;

enum { SHORTEST_RUN = 16 };
/* Writes runs in order, at most new->size / SHORTEST_RUN. Returns their number, or -1. */
int align_programs(const Program *old, const Program *new, Run *);

enum { SKETCH = 64 };
void sketch_program(const uint8_t *masked, uint32_t size, uint32_t sketch[SKETCH]);

/* predict.c. A label is a target of the old program. */
#define NO_LABEL UINT32_MAX
typedef struct {
    uint32_t old, aligned; /* its address, and where alignment says that it went, or NO_LABEL */
} Label;

/* A field's grade is what its prediction rests on, so that like ones are likely to fare alike. The
 * low bits say how much is known of its label, and the others its kind and its run's length. */
enum { EVIDENCE_BITS = 3 };

/* Gives each new field the label of its twin, or NO_LABEL, and the high bits of its grade. There
 * are at most old->count labels, in rising order. Returns their number, or -1 for no memory. */
int label_fields(const Program *old, const Program *new, uint32_t *label_of, uint8_t *grades,
                 Label *);

typedef struct {
    const uint32_t *label_of;
    const uint8_t *states;
    uint32_t *targets;
    uint8_t *grades;
    uint32_t count;
} Fields;

/* Predicts and grades each field that has a label and is not KNOWN, from those that are. */
bool predict_targets(Fields, const Label *, uint32_t label_count);

#endif
