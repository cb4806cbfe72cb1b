/* A heater behind libmodbus, on a free loopback port or on the serial device in argv[1].
 *
 * input 0: temperature in tenths; holding 0-1: heater, a float with the low word first;
 * holding 10: heartbeat. Each heartbeat moves the plant one step, and is printed.
 */
#include <arpa/inet.h>
#include <math.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
    int serial = argc > 1, listener = -1;
    modbus_t *link = serial ? modbus_new_rtu(argv[1], 115200, 'N', 8, 1)
                            : modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *memory = modbus_mapping_new(0, 0, 11, 1);
    uint16_t *holding = memory->tab_registers, heartbeat = 0;
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    double temperature = -5;
    float heater = 0;

    setvbuf(stdout, NULL, _IOLBF, 0);
    if (serial) {
        modbus_set_slave(link, 1);
        if (modbus_connect(link)) return 1;
        puts("0");
    } else {
        struct sockaddr_in address;
        socklen_t size = sizeof address;
        listener = modbus_tcp_listen(link, 1);
        if (getsockname(listener, (struct sockaddr *)&address, &size)) return 1;
        printf("%d\n", ntohs(address.sin_port));
        modbus_tcp_accept(link, &listener);
    }
    for (;;) {
        memory->tab_input_registers[0] = (uint16_t)(int16_t)lround(10 * temperature);
        int length = modbus_receive(link, request);
        if (length < 0) break;
        if (length > 0) modbus_reply(link, request, length, memory);
        uint32_t bits = (uint32_t)holding[1] << 16 | holding[0];
        float before = heater;
        memcpy(&heater, &bits, sizeof heater);
        if (heater != before) printf("heater %g\n", heater);
        if (holding[10] != heartbeat) {
            heartbeat = holding[10];
            temperature += 0.2 * (-5 + 0.7 * heater - temperature);
            printf("heartbeat %d\n", heartbeat);
        }
    }
    return 0;
}
