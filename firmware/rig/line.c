/* An ATmega328P at 8 MHz in simavr, on a wired-AND line. simavr's own command has no such line.
 *
 * line ELF CYCLES < EDGES
 *
 * Each line of input is the cycle of another node's edge and the new level. Each line of output is
 * "edge CYCLE LEVEL" for an edge that the firmware drives, "call CYCLES" for a pulse on its probe
 * pin, or at the end "stack BYTES". */

#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_ioport.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { DDRB = 0x24, PORTB = 0x25, PULL_LOW = 1 << 1, PROBE = 1 << 2, INTERRUPTS = 7 };

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (argc != 3 || !avr || elf_read_firmware(argv[1], &firmware) != 0) {
        fputs("usage: line ELF CYCLES < EDGES\n", stderr);
        return EXIT_FAILURE;
    }
    firmware.frequency = 8000000;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_irq_t *pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 0);
    avr_raise_irq(pin, 1);

    uint64_t end = strtoull(argv[2], NULL, 10), next = 0, call = 0;
    int others = 1, next_level = 1;
    bool own = true, line = true, probe = false;
    unsigned lowest = avr->ramend;
    while (avr->cycle < end) {
        if (avr_run(avr) != cpu_Running) {
            fputs("the firmware has stopped\n", stderr);
            return EXIT_FAILURE;
        }
        while (avr->cycle >= next) {
            others = next_level;
            if (scanf("%" SCNu64 " %d", &next, &next_level) != 2)
                next = UINT64_MAX;
        }
        if (own != !(avr->data[DDRB] & PULL_LOW)) {
            own = !own;
            printf("edge %" PRIu64 " %d\n", avr->cycle, own);
        }
        if (line != (own && others)) {
            line = !line;
            avr_raise_irq(pin, line);
        }
        if (probe != ((avr->data[PORTB] & PROBE) != 0)) {
            probe = !probe;
            if (!probe)
                printf("call %" PRIu64 "\n", avr->cycle - call);
            call = avr->cycle;
        }
        /* The pointer is written in two halves, with interrupts off until just before the second. */
        static unsigned settled;
        settled = avr->sreg[INTERRUPTS] || avr->interrupts.running_ptr ? settled + 1 : 0;
        unsigned pointer = (unsigned)avr->data[R_SPH] << 8 | avr->data[R_SPL];
        if (settled > 1 && pointer < lowest)
            lowest = pointer;
    }
    printf("stack %u\n", avr->ramend - lowest);
    return EXIT_SUCCESS;
}
