FROM debian:13.1-slim

COPY . /opt/cr-rt-duality
RUN /opt/cr-rt-duality/docker/install.sh

ENV PATH=/opt/venv/bin:$PATH OMP_NUM_THREADS=1
USER researcher
WORKDIR /home/researcher
EXPOSE 8888
# Jupyter makes a random token and prints it. It has to listen on all of the container's
# addresses; compose.yaml publishes the port to the host's localhost only.
CMD ["jupyter", "lab", "--no-browser", "--ip=0.0.0.0", "--port=8888"]
