# The did:ethr entry of the Universal Resolver's application.yml.
uniresolver:
  drivers:
    - pattern: "^(did:ethr:.+)$"
      url: ${uniresolver_web_driver_url_did_ethr:http://driver-did-ethr:8080/}
      propertiesEndpoint: "true"
      supportsOptions: "true"
      supportsDereference: "true"
      testIdentifiers:
        - did:ethr:0xb9c5714089478a327f09197987f16f9e5d936e8a
