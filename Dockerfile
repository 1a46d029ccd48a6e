ARG BASE=debian:trixie-slim
FROM $BASE

# The compiler is needed at run time: FEniCSx compiles its forms on first use.
COPY .ci/system-libraries /tmp/system-libraries
RUN apt-get update \
 && apt-get install -y --no-install-recommends \
    ca-certificates gcc libc6-dev python3 python3-dev python3-venv libgl1-mesa-dri \
    $(cut -d' ' -f1 /tmp/system-libraries) \
 && rm -rf /var/lib/apt/lists/* /tmp/system-libraries

ENV PATH=/opt/bucklex/bin:$PATH
COPY requirements.lock /tmp/source/
RUN python3 -m venv /opt/bucklex \
 && pip install --no-cache-dir --no-deps -r /tmp/source/requirements.lock

COPY . /tmp/source
RUN pip install --no-cache-dir --no-deps /tmp/source \
 && rm -rf /tmp/source \
 && useradd --create-home --uid 1000 bucklex \
 && install -d -o bucklex -g bucklex /data

USER 1000:1000
WORKDIR /data
ENTRYPOINT ["bucklex"]
CMD ["--help"]
