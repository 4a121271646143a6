// Usage: node drive.js TOP_SPEED ORDER.json...
//
// Gives each order a virtual vehicle of vda-5050-lib, which stands on the first node and faces along x. Each
// file is published byte for byte at its timestamp, over a broker on 127.0.0.1 that lives as long as this
// process. Prints, as JSON, what each vehicle reported and where it was at each moment.

const { once } = require("node:events");
const { readFileSync } = require("node:fs");
const { createServer } = require("node:net");
const { setTimeout: sleep } = require("node:timers/promises");

const createBroker = require("aedes");
const mqtt = require("mqtt");
const { AgvController, VirtualAgvAdapter } = require("vda-5050-lib");

// Simulated seconds in a real one. The vehicle loses up to two ticks at each node, which this magnifies.
const TIME_LAPSE = 3;
const TICKS_A_SECOND = 200;
const SAMPLE_MILLISECONDS = 20;

async function startBroker() {
  const server = createServer(createBroker().handle);
  server.listen(0, "127.0.0.1");
  await once(server, "listening");
  return `mqtt://127.0.0.1:${server.address().port}`;
}

async function prepareRobot(path, brokerUrl, topSpeed) {
  const bytes = readFileSync(path);
  const order = JSON.parse(bytes);
  const { x, y, mapId } = order.nodes[0].nodePosition;
  const vehicle = new AgvController(
    { manufacturer: order.manufacturer, serialNumber: order.serialNumber },
    { interfaceName: "uagv", vdaVersion: "2.0.0", transport: { brokerUrl } },
    { agvAdapterType: VirtualAgvAdapter },
    {
      initialPosition: { x, y, mapId, theta: 0, lastNodeId: order.nodes[0].nodeId },
      vehicleSpeed: topSpeed,
      tickRate: TICKS_A_SECOND,
      timeLapse: TIME_LAPSE,
    },
  );
  await vehicle.start();

  const topic = `uagv/v2/${order.manufacturer}/${order.serialNumber}`;
  const sender = mqtt.connect(brokerUrl);
  await new Promise((resolve) => sender.subscribe(`${topic}/state`, resolve));
  return { bytes, order, vehicle, topic, sender };
}

// Resolves with the first state in which the order is finished or refused.
async function drive({ bytes, order, topic, sender }, clock) {
  await sleep(Date.parse(order.timestamp) / TIME_LAPSE);
  sender.publish(`${topic}/order`, bytes);
  return new Promise((resolve) => {
    sender.on("message", (_, message) => {
      const state = JSON.parse(message);
      const isFinished = state.orderId === order.orderId && state.nodeStates.length === 0;
      if (isFinished || state.errors.length > 0) {
        resolve({ time: clock(), node: state.lastNodeId, errors: state.errors });
      }
    });
  });
}

async function main(topSpeed, paths) {
  const brokerUrl = await startBroker();
  const robots = await Promise.all(paths.map((path) => prepareRobot(path, brokerUrl, topSpeed)));

  const start = performance.now();
  const clock = () => ((performance.now() - start) * TIME_LAPSE) / 1000;
  const times = [];
  const positions = [];
  const sample = () => {
    const places = robots.map(({ vehicle }) => vehicle.currentState.agvPosition);
    times.push(clock());
    positions.push(places.map(({ x, y }) => [x, y]));
  };
  setInterval(sample, SAMPLE_MILLISECONDS);
  const reports = await Promise.all(robots.map((robot) => drive(robot, clock)));
  sample();
  process.stdout.write(JSON.stringify({ reports, times, positions }), () => process.exit(0));
}

const [topSpeed, ...paths] = process.argv.slice(2);
main(Number(topSpeed), paths);
