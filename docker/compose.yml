# The Universal Resolver with ethr-resolver as its did:ethr driver. Settings for the driver go in driver.env.
services:
  uni-resolver-web:
    image: universalresolver/uni-resolver-web:latest
    ports:
      - "8080:8080"
    environment:
      uniresolver_web_driver_url_did_ethr: http://driver-did-ethr:8080/
      # Replaces the built-in list of drivers. Leave this and the volume out to keep it.
      SPRING_CONFIG_ADDITIONAL_LOCATION: file:/config/application.yml
    volumes:
      - ./application.yml:/config/application.yml:ro
    depends_on:
      driver-did-ethr:
        condition: service_healthy

  driver-did-ethr:
    image: ethr-resolver
    build:
      context: ..
      dockerfile: docker/Dockerfile
    env_file:
      - path: driver.env
        required: false
    read_only: true
    restart: unless-stopped
    volumes:
      - index:/data

volumes:
  index:
