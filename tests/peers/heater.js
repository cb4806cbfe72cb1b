// The heater of heater.c behind node-opcua: secured only, with a password, and with small limits.
// It keeps its certificates in argv[2], and trusts the clients whose certificates are put there.
const path = require("path");
const ua = require("node-opcua");

async function main(folder) {
  const store = (name) => new ua.OPCUACertificateManager({
    rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: false });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: 0,
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverCertificateManager: store("server"),
    userCertificateManager: store("users"),
    securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map((name) => ua.SecurityPolicy[name]),
    securityModes: [ua.MessageSecurityMode.SignAndEncrypt, ua.MessageSecurityMode.Sign],
    allowAnonymous: false,
    userManager: { isValidUser: (user, word) => user === "operator" && word === process.env.PASSWORD },
    serverCapabilities: { maxSessions: 5, operationLimits: { maxNodesPerRead: 2, maxNodesPerWrite: 1 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  space.registerNamespace("urn:lab:other");
  const lab = space.registerNamespace("urn:lab:reactor");
  const values = { T: -5, Heater: 0, Heartbeat: 0 };
  for (const [name, dataType] of [["T", "Double"], ["Heater", "Float"], ["Heartbeat", "Int16"]]) {
    const get = () => new ua.Variant({ dataType, value: values[name] });
    const set = ({ value }) => {
      if (value !== values[name]) console.log(name.toLowerCase(), value);
      if (name === "Heartbeat" && value !== values[name]) values.T += 0.2 * (-5 + 0.7 * values.Heater - values.T);
      values[name] = value;
      return ua.StatusCodes.Good;
    };
    lab.addVariable({
      organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s="DB"."${name}"`,
      dataType, minimumSamplingInterval: 100, value: name === "T" ? { get } : { get, set },
    });
  }
  lab.addVariable({
    organizedBy: space.rootFolder.objects, browseName: "Array", nodeId: "s=Array", dataType: "Float", valueRank: 1,
    value: new ua.Variant({ dataType: "Float", arrayType: ua.VariantArrayType.Array, value: [1, 2, 3] }),
  });
  server.on("create_session", () => console.log("session", server.currentSessionCount));
  await server.start();
  console.log("ready", server.endpoints[0].port, server.certificateFile);

  const commands = require("readline").createInterface({ input: process.stdin });
  commands.on("close", () => process.exit(0));
  for await (const certificate of commands) {
    await server.serverCertificateManager.trustCertificate(require("fs").readFileSync(certificate));
    console.log("trusted");
  }
}

main(process.argv[2]);
