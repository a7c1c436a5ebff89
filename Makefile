# Each target installs what it needs. PYTHON=... names the Python to try first.
export DOTNET_NOLOGO := 1
export DOTNET_CLI_TELEMETRY_OPTOUT := 1
export MSBUILDDISABLENODEREUSE := 1
export UseSharedCompilation := false
export PATH := $(CURDIR)/build/dotnet:$(CURDIR)/.venv/bin:$(PATH)

LIBRARY := python/epsf_net/libepsf.$(if $(filter Darwin,$(shell uname -s)),dylib,so)
SOURCES := Directory.Build.props src/Package.props scripts/build-native.sh \
	$(shell find src/Epsf.Native src/Epsf.Abi \( -name bin -o -name obj \) -prune -o \( -name '*.cs' -o -name '*.csproj' \) -print)
RUN := PYTHONPATH="$(CURDIR)/python" build/python
BACKEND := build/python scripts/build_backend.py dist

.PHONY: demo test test-python test-lengthy test-csharp build lint nuget bench clean toolchain packages
.PHONY: docs figures wheel wheel-portable wheels check-portable check-wheels

demo: build packages
	$(RUN) -m epsf_net demo

test: build packages
	@scripts/setup.sh programs
	$(MAKE) -j2 $(if $(filter output-sync,$(.FEATURES)),-O) --no-print-directory test-lengthy test-csharp test-python

test-python:
	$(RUN) -m pytest -m "not lengthy"

test-lengthy:
	$(RUN) -m pytest -m lengthy

test-csharp:
	dotnet build Epsf.sln -c Release
	dotnet test Epsf.sln -c Release --no-build
	dotnet run -c Release --no-build --project examples/CoreOnly
	dotnet run -c Release --no-build --project examples/CSharpHost
	dotnet pack Epsf.sln -c Release --no-build -o dist
	scripts/check-packages.sh

build: $(LIBRARY)

lint: toolchain
	scripts/check-line-length.sh
	dotnet build Epsf.sln -c Release
	dotnet format Epsf.sln --verify-no-changes --no-restore
	@scripts/setup.sh linters
	build/linter ruff check
	build/linter ruff format --check
	build/linter mypy

docs:
	@scripts/setup.sh manual
	rm -rf build/manual-source build/manual
	$(RUN) scripts/manual/gather.py build/manual-source
	$(RUN) -m sphinx -q -W --keep-going -c scripts/manual -d build/manual-source/.doctrees build/manual-source build/manual
	@echo "The manual is build/manual/index.html"

figures: build packages
	PYTHONPATH="$(CURDIR)/python:$(CURDIR)/benchmarks" build/python scripts/manual/figures.py
	$(RUN) scripts/manual/notebooks.py

wheel: toolchain packages
	$(BACKEND) native

wheel-portable: toolchain packages
	$(BACKEND) portable

wheels: wheel-portable
	$(BACKEND) sdist
	@scripts/setup.sh manylinux
	$(BACKEND) x86_64 aarch64

check-portable: wheel-portable build
	$(RUN) -m pytest tests/wheels/test_portable.py

check-wheels: wheels build
	@scripts/setup.sh platforms
	@scripts/setup.sh linters
	$(RUN) -m pytest -vv -rP tests/wheels tests/python/test_commands.py::test_pip_makes_a_wheel_from_a_git_url_that_needs_no_dotnet

nuget: toolchain
	dotnet pack Epsf.sln -c Release -o dist

bench: build
	@scripts/setup.sh bench
	$(RUN) benchmarks/build.py
	$(RUN) benchmarks/joint.py
	$(RUN) benchmarks/variation.py
	$(RUN) benchmarks/sweep.py
	$(RUN) benchmarks/speed.py
	$(RUN) benchmarks/rbf.py
	$(RUN) benchmarks/finding.py
	$(RUN) benchmarks/archive.py
	dotnet run -c Release --project benchmarks/Epsf.Benchmarks

clean:
	rm -rf build dist epsf-demo $(LIBRARY) src/*/bin src/*/obj tests/*/bin tests/*/obj examples/*/bin examples/*/obj benchmarks/*/bin benchmarks/*/obj

$(LIBRARY): $(SOURCES) | toolchain
	scripts/build-native.sh

toolchain:
	@scripts/setup.sh toolchain

packages:
	@scripts/setup.sh packages
