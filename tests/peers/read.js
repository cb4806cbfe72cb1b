// Prints, as JSON, the values of the virtual PLC at argv[3] whose names follow.
const ua = require("node-opcua");

async function main(folder, url, ...names) {
  const client = ua.OPCUAClient.create({
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new ua.OPCUACertificateManager({ rootFolder: folder }),
  });
  await client.connect(url);
  const session = await client.createSession();
  const index = (await session.readNamespaceArray()).indexOf("urn:reactorloop:plc");
  const results = await session.read(names.map((name) => ({ nodeId: `ns=${index};s=${name}` })));
  console.log(JSON.stringify(results.map((result) => result.value.value)));
  await session.close();
  await client.disconnect();
  process.exit(0);
}

main(...process.argv.slice(2));
