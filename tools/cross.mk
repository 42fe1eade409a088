# Builds the kernels for another machine, and tests them under an emulator. The Makefile's targets
# test-aarch64 and test-windows call this, with BIN and TARGET, once Cython has written the C.
# The modules go beside the native ones, under that machine's suffix.
SHELL := bash -o pipefail
HERE := $(CURDIR)/build/$(TARGET)
MODULES := $(basename $(sort $(shell find hdreg -name '*.pyx'))) hdreg/base/compiled/memoryviews
TESTS ?= tests/test_reference.py tests/base/test_fit_threads.py tests/families/test_losses.py \
	tests/families/test_risk_sets.py tests/data/test_matrix.py tests/data/test_narrow.py \
	tests/data/test_products.py tests/data/test_two_bits.py tests/solvers/engine/test_rounded_steps.py
FLAGS := -DNDEBUG -fwrapv -fno-math-errno -shared -Werror=implicit-function-declaration \
	-Werror=incompatible-pointer-types -Werror=int-conversion -Werror=pointer-to-int-cast \
	-Werror=int-to-pointer-cast -Werror=overflow -Werror=shift-count-overflow -Werror=vla \
	-Werror=pointer-arith

ifeq ($(TARGET),aarch64)
SUFFIX := cpython-311-aarch64-linux-gnu.so
COMPILE := aarch64-linux-gnu-gcc -O3 -fPIC -I$(HERE)/root/usr/include/python3.11 \
	-idirafter $(HERE)/root/usr/include
LIBRARIES := -lm
WHEELS := $(foreach glibc,2014 _2_24 _2_26 _2_27 _2_28 _2_34,--platform manylinux$(glibc)_aarch64)
# -0 makes this script sys.executable, so that child processes are emulated too.
RUN := env PYTHONHOME=$(HERE)/root/usr PYTHONPATH=$(CURDIR):$(HERE)/packages qemu-aarch64 \
	-cpu cortex-a72 -L $(HERE)/root -0 $(HERE)/python $(HERE)/root/usr/bin/python3.11
APT := apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
	-o Dir::State=$(HERE)/apt -o Dir::State::status=/dev/null -o Dir::Cache=$(HERE)/apt
define GET_PYTHON
	mkdir -p $(HERE)/apt/lists/partial $(HERE)/apt/archives/partial
	$(APT) update
	$(APT) install --download-only --no-install-recommends python3.11 libpython3.11-dev libstdc++6
	for file in $(HERE)/apt/archives/*.deb; do dpkg-deb -x $$file $(HERE)/root; done
	"$(BIN)/python" -m compileall -q $(HERE)/root/usr/lib/python3.11
endef
else
SUFFIX := cp311-win_amd64.pyd
COMPILE := x86_64-w64-mingw32-gcc -O1 -std=c11 -DMS_WIN64 -D_UCRT -static-libgcc \
	-I$(HERE)/root/include -include tools/cross_like_msvc.h
LIBRARIES := $(HERE)/root/python311.dll -lucrt
# pip reads markers for the machine that it runs on, so what only Windows needs is named.
WHEELS := --platform win_amd64 colorama tzdata
# Wine's own C runtime lacks functions that NumPy calls.
RUN := env WINEPREFIX=$(HERE)/wine WINEDEBUG=-all WINEDLLOVERRIDES=ucrtbase=n,b \
	PYTHONPATH="Z:$(CURDIR);Z:$(HERE)/packages" WINEPATH=Z:$(HERE)/root/Library/bin \
	wine $(HERE)/root/python.exe
define GET_PYTHON
	micromamba create -q -y -p $(HERE)/root --platform win-64 -c conda-forge python=3.11
endef
endif

.PHONY: test modules

# Under Wine, Python cannot start if its output is a file.
test: modules $(HERE)/has-packages
	$(HERE)/python -m pytest $(TESTS) $(ARGS) 2>&1 | cat

modules: $(MODULES:=.$(SUFFIX))

$(MODULES:=.$(SUFFIX)): %.$(SUFFIX): build/cython/%.c | $(HERE)/python
	$(COMPILE) $(FLAGS) -I$(*D) -Ihdreg/base/compiled $< $(LIBRARIES) -o $@ \
		-MMD -MP -MF $(HERE)/$(subst /,.,$*).d

-include $(wildcard $(HERE)/*.d)

$(HERE)/python:
	$(GET_PYTHON)
	printf '#!/bin/sh\nexec %s "$$@"\n' '$(RUN)' > $@
	chmod +x $@

$(HERE)/has-packages: | $(HERE)/python
	"$(BIN)/python" tools/requirements.py > $@.txt
	"$(BIN)/python" -m pip install --quiet --target $(HERE)/packages --python-version 3.11 \
		--only-binary :all: $(WHEELS) -r $@.txt pytest hypothesis psutil
	touch $@
