# A sensor for QEMU's Cortex-M4F, which replays files of interleaved float32. See docs/sensor.md.
#   make -f examples/firmware/Makefile ENCODER=sensor EEG=eeg.f32 EMG=emg.f32 [run]
# ENCODER is a folder that `cmccodec export` wrote. The firmware and its storage go there too.

ENCODER ?= $(error give ENCODER=DIR, the folder that `cmccodec export` wrote)
SERIAL ?= tcp:127.0.0.1:5801,server=on,wait=on

HERE := $(dir $(lastword $(MAKEFILE_LIST)))
MAIN ?= $(HERE)main.c
FLAGS = -std=c99 -Wall -Wextra -Wpedantic -Werror -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard \
	-mfpu=fpv4-sp-d16 -ffp-contract=fast -fno-math-errno -ffunction-sections -fdata-sections
FILES = $(if $(EEG),-DEEG_FILE='"$(EEG)"') $(if $(EMG),-DEMG_FILE='"$(EMG)"')

firmware:
	arm-none-eabi-gcc $(FLAGS) -I$(ENCODER) -I$(HERE) $(FILES) \
		$(MAIN) $(HERE)board.c $(HERE)recording.c $(ENCODER)/cmc*.c \
		-nostartfiles -T $(HERE)board.ld -Wl,--gc-sections -lm -o $(ENCODER)/firmware.elf

# One life of the sensor: QEMU ends where the board would reset.
run: firmware
	$(MAKE) -f $(HERE)Makefile boot

boot:
	qemu-system-arm -machine mps2-an386,memory-backend=storage -kernel $(ENCODER)/firmware.elf \
		-object memory-backend-file,id=storage,size=16M,share=on,mem-path=$(ENCODER)/storage.bin \
		-icount shift=0 -no-reboot -display none -monitor none -nic none -serial $(SERIAL)

.PHONY: firmware run boot
